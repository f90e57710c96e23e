import { readFileSync } from 'node:fs';

export interface HostTensor {
  readonly shape: number[];
  readonly values: Float32Array<ArrayBuffer> | Int32Array<ArrayBuffer>;
}

interface Entry {
  readonly dtype: 'F32' | 'I32';
  readonly shape: number[];
  readonly data_offsets: [number, number];
}

/** Reads the safetensors that we wrote, without loading our library into a peer's memory. */
export function readTensors<T>(
  path: string,
  convert: (tensor: HostTensor, name: string) => T,
): Record<string, T> {
  const file = readFileSync(path);
  const dataStart = 8 + file.readUInt32LE(0);
  const header: Record<string, Entry> = JSON.parse(file.toString('utf8', 8, dataStart));
  const tensors = Object.entries(header).map(([name, { dtype, shape, data_offsets: range }]) => {
    const { buffer } = new Uint8Array(file.subarray(dataStart).subarray(...range));
    const values = dtype === 'I32' ? new Int32Array(buffer) : new Float32Array(buffer);
    return [name, convert({ shape, values }, name)];
  });
  return Object.fromEntries(tensors);
}
