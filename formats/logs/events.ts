// TensorBoard's files: `Event` protocol buffers, each framed as a TFRecord.
import { range } from '../../ir/shapes.ts';

type Bytes = readonly number[];

function varint(value: number): Bytes {
  return value < 128 ? [value] : [(value % 128) + 128, ...varint(Math.floor(value / 128))];
}

function bytesOf({ buffer }: ArrayBufferView): Bytes {
  return [...new Uint8Array(buffer)];
}

const field = {
  integer: (number: number, value: number): Bytes => [8 * number, ...varint(value)],
  double: (number: number, value: number): Bytes => [
    8 * number + 1,
    ...bytesOf(Float64Array.of(value)),
  ],
  nested: (number: number, bytes: Bytes): Bytes => [
    8 * number + 2,
    ...varint(bytes.length),
    ...bytes,
  ],
  text: (number: number, text: string): Bytes =>
    field.nested(number, [...new TextEncoder().encode(text)]),
  float: (number: number, value: number): Bytes => [
    8 * number + 5,
    ...bytesOf(Float32Array.of(value)),
  ],
};

const castagnoli = range(0, 256).map((byte) =>
  range(0, 8).reduce((crc) => (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0), byte),
);

function withChecksum(bytes: Bytes): Bytes {
  const crc = ~bytes.reduce((sum, byte) => castagnoli[(sum ^ byte) & 255] ^ (sum >>> 8), -1);
  return [...bytes, ...bytesOf(Uint32Array.of(((crc >>> 15) | (crc << 17)) + 0xa282ead8))];
}

function record(step: number, content: Bytes): Bytes {
  const event = [...field.double(1, Date.now() / 1000), ...field.integer(2, step), ...content];
  return [...withChecksum(bytesOf(Uint32Array.of(event.length, 0))), ...withChecksum(event)];
}

/** The start of a file. It tells TensorBoard to forget what earlier files say from `step` on. */
export function opening(step: number): Uint8Array {
  const [version, restart] = [field.text(3, 'brain.Event:2'), field.nested(7, field.integer(1, 1))];
  return Uint8Array.from([...record(0, version), ...record(step, restart)]);
}

export function scalarEvent(
  step: number,
  scalars: readonly (readonly [string, number])[],
): Uint8Array {
  const values = scalars.flatMap(([tag, value]) =>
    field.nested(1, [...field.text(1, tag), ...field.float(2, value)]),
  );
  return Uint8Array.from(record(step, field.nested(5, values)));
}
