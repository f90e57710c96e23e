import proto from 'onnx-proto';
import type { DType } from '../../../ir/dtypes.ts';
import { type ElementType, narrowed, storedBytes, typeCodes } from '../../element-types.ts';
import { OnnxError } from '../../errors.ts';

/** Integers that no dtype is as narrow as. A wider one holds them. */
export const shortTypes = {
  i16: { code: 5, dtype: 'i32', bits: 16, least: -(2 ** 15) },
  u16: { code: 4, dtype: 'i32', bits: 16, least: 0 },
  i4: { code: 22, dtype: 'i8', bits: 4, least: -8 },
  u4: { code: 21, dtype: 'u8', bits: 4, least: 0 },
} as const;

export type ShortType = keyof typeof shortTypes;
export type FileType = ElementType | ShortType | 'u64';

const byCode = new Map([
  ...Object.entries(typeCodes).map(([type, code]) => [code, type]),
  ...Object.entries(shortTypes).map(([type, { code }]) => [code, type]),
  [13, 'u64'],
] as [number, FileType][]);

/** Those that are newer than our schema, from code 17 on. */
const newerNames =
  'FLOAT8E4M3FN FLOAT8E4M3FNUZ FLOAT8E5M2 FLOAT8E5M2FNUZ UINT4 INT4 FLOAT4E2M1 FLOAT8E8M0 UINT2 INT2'.split(
    ' ',
  );

export function fileTypeOf(code: number, what: string): FileType {
  const found = byCode.get(code);
  if (found) return found;
  throw new OnnxError(
    `${what} has the element type ${proto.onnx.TensorProto.DataType[code] ?? newerNames[code - 17] ?? code}. ` +
      'Only BOOL, floats of 16 to 64 bits and integers of 4 to 64 bits are supported, so convert the model to those.',
  );
}

export function shortTypeOf(code: number | null | undefined): ShortType | undefined {
  const type = byCode.get(code ?? 0);
  return type && isShort(type) ? type : undefined;
}

export function isShort(type: FileType): type is ShortType {
  return type in shortTypes;
}

export function heldAs(type: FileType): DType {
  return isShort(type) ? shortTypes[type].dtype : type === 'u64' ? 'u32' : narrowed(type);
}

/** What one element takes in a tensor's `raw_data`. */
export function bytesFor(type: FileType): number {
  return isShort(type) ? shortTypes[type].bits / 8 : type === 'u64' ? 8 : storedBytes[type];
}
