import type { DType } from '../ir/dtypes.ts';

/** Our dtypes, and the one that ONNX uses for shapes and indices. */
export type ElementType = DType | 'i64';

/** The values of `TensorProto.DataType`. */
export const typeCodes: Readonly<Record<ElementType, number>> = {
  f32: 1,
  u8: 2,
  i8: 3,
  bf16: 16,
  i32: 6,
  i64: 7,
  bool: 9,
  f16: 10,
  f64: 11,
  u32: 12,
};

export const lastOpset = 27;

/** The model's metadata that names, a line each, the initialisers of our exports that do not train. */
export const fixedKey = 'tracefuse.fixed';

/** Bytes that one element takes in a tensor's `raw_data`. */
export const storedBytes: Readonly<Record<ElementType, number>> = {
  f32: 4,
  i32: 4,
  i64: 8,
  bool: 1,
  i8: 1,
  u8: 1,
  f16: 2,
  bf16: 2,
  f64: 8,
  u32: 4,
};

export function narrowed(type: ElementType): DType {
  return type === 'i64' ? 'i32' : type;
}
