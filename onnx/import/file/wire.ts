// Our schema predates some fields of the format, so those are read off the wire.

export function textOf(message: Uint8Array, field: number): string {
  return new TextDecoder().decode(fieldsOf(message, field)[0]?.slice());
}

/** Each occurrence of a field that holds text or a message. */
export function fieldsOf(message: Uint8Array, field: number): Uint8Array[] {
  const found: Uint8Array[] = [];
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1, more = true; more && at < message.length; scale *= 128) {
      more = message[at] >= 128;
      value += (message[at++] % 128) * scale;
    }
    return value;
  };
  while (at < message.length) {
    const tag = varint();
    const type = tag % 8;
    const value = type === 0 || type === 2 ? varint() : 0;
    if (tag === field * 8 + 2) found.push(message.subarray(at, at + value));
    at += type === 2 ? value : type === 1 ? 8 : type === 5 ? 4 : 0;
  }
  return found;
}
