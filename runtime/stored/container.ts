import { Unpackr } from 'msgpackr/unpack';
import type { Demands } from '../../ir/sizes/lengths.ts';
import type { NativeProgram } from '../native/binary.ts';
import type { Structure } from './structure.ts';

/** A compiled function, with all that it needs to run elsewhere. */
export interface StoredProgram {
  readonly program: NativeProgram;
  /** The list of arguments. Its leaves are the program's first inputs. */
  readonly parameters: Structure;
  /** Its leaves are outputs of the program. */
  readonly result: Structure;
  /** The remaining inputs, in the device's element format: weights and other state. */
  readonly state: readonly Uint8Array[];
  /** Present where it has named axes, which version 1 could not. */
  readonly demands?: Demands;
  /** Present where the program's last output is an i32 that may pick one of these errors. */
  readonly faults?: readonly string[];
}

/** A file is this, three little-endian u32 (version, body's length, its CRC-32), then MessagePack. */
export const signature = new TextEncoder().encode('TFPROG\r\n');
export const header = { version: 8, length: 12, checksum: 16, bytes: 20 };
export const version = 2;

/** The result's byte arrays are views of `file`. */
export function unseal(file: Uint8Array): StoredProgram {
  if (file.length < header.bytes || signature.some((byte, at) => file[at] !== byte)) {
    throw new Error('loadProgram: these bytes are not a program that serialize() wrote.');
  }
  const view = new DataView(file.buffer, file.byteOffset);
  const found = view.getUint32(header.version, true);
  if (found < 1 || found > version) {
    throw new Error(
      `loadProgram: the program has format version ${found}, but this tracefuse reads ` +
        `versions 1 to ${version}. Upgrade tracefuse.`,
    );
  }
  const body = file.subarray(header.bytes);
  const length = view.getUint32(header.length, true);
  if (body.length < length) {
    const whole = header.bytes + length;
    throw new Error(`loadProgram: the program is truncated: ${file.length} of ${whole} bytes.`);
  }
  if (body.length > length || crc32(body) !== view.getUint32(header.checksum, true)) {
    throw new Error('loadProgram: the program is corrupt: it does not match its checksum.');
  }
  return new Unpackr({ useRecords: false }).unpack(body);
}

/** Web Crypto would be faster, but pages that are not served securely lack it. */
export function crc32(bytes: Uint8Array): number {
  const table = Int32Array.from({ length: 256 }, (_, entry) => {
    for (let bit = 0; bit < 8; bit++) entry = (entry >>> 1) ^ (entry & 1 ? 0xedb88320 : 0);
    return entry;
  });
  let crc = -1;
  for (let at = 0; at < bytes.length; at++) crc = (crc >>> 8) ^ table[(crc ^ bytes[at]) & 0xff];
  return ~crc >>> 0;
}
