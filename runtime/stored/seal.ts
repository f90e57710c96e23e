// Apart from reading, so that a page which only loads programs has no encoder.
import { Packr } from 'msgpackr/pack';
import { crc32, header, signature, type StoredProgram, version } from './container.ts';

export function seal(stored: StoredProgram): Uint8Array {
  const body = new Packr({ useRecords: false }).pack(stored);
  const file = new Uint8Array(header.bytes + body.length);
  const view = new DataView(file.buffer);
  file.set(signature);
  file.set(body, header.bytes);
  view.setUint32(header.version, version, true);
  view.setUint32(header.length, body.length, true);
  view.setUint32(header.checksum, crc32(body), true);
  return file;
}
