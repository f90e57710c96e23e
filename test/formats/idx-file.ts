export function idxFile(shape, data, typeCode = 0x08) {
  const lengths = Buffer.from(Uint32Array.from(shape).buffer).swap32();
  return Buffer.concat([Buffer.of(0, 0, typeCode, shape.length), lengths, Buffer.from(data)]);
}
