import { type DType, dtypeTable, holds, type HostArray } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { decode, encode, hostArray } from '../../ir/storage.ts';
import { countOf, formatType, sameShape, type Shape, type TensorType } from '../../ir/types.ts';
import type { Eventually } from '../backend.ts';
import type { Leaf } from './structure.ts';

/** What a loaded program returns for a tensor. Its elements are on the host; nothing needs freeing. */
export interface ProgramTensor {
  readonly shape: Shape;
  readonly dtype: DType;
  /** f16 and bf16 read as a `Float32Array`, and bool as a `Uint8Array`. */
  data(): Promise<HostArray>;
}

export function resultTensor(type: TensorType, bytes: Uint8Array): ProgramTensor {
  return { shape: type.shape, dtype: type.dtype, data: async () => decode(bytes.slice(), type) };
}

/** An argument's elements as they are now, in the device's format. */
export function argumentBytes({ value, path }: Leaf, type: TensorType): Eventually<Uint8Array> {
  const wanted = `${path} must be ${formatType(type)}`;
  if (isTensor(value)) {
    if (!sameShape(value.shape, type.shape))
      throw new ShapeError(`${wanted}, not ${formatType(value)}.`);
    if (value.dtype !== type.dtype) throw new DTypeError(`${wanted}, not ${formatType(value)}.`);
    return value.data().then((data) => encode(data, type.dtype));
  }
  const elements = elementsOf(value);
  if (!elements) throw new TypeError(`${wanted}: a tensor, or a typed array of its elements.`);
  const size = countOf(type.shape);
  if (elements.length !== size) {
    throw new ShapeError(`${wanted}, which has ${size} elements, not ${elements.length}.`);
  }
  const isChecked = elements instanceof dtypeTable[type.dtype].host;
  for (let at = 0; !isChecked && at < size; at++) {
    if (holds(type.dtype, elements[at])) continue;
    throw new DTypeError(`${wanted}, which cannot hold its element ${at}, ${elements[at]}.`);
  }
  const copy = hostArray(type.dtype, size);
  copy.set(elements);
  return encode(copy, type.dtype);
}

export function isTensor(value: unknown): value is ProgramTensor {
  return typeof (value as ProgramTensor | undefined)?.data === 'function';
}

function elementsOf(value: unknown): ArrayLike<number> | undefined {
  if (ArrayBuffer.isView(value)) return 'length' in value ? (value as HostArray) : undefined;
  const flat = [value]
    .flat(Infinity)
    .flatMap((x) => (ArrayBuffer.isView(x) ? Array.from(x as HostArray) : [x]))
    .map((x) => (typeof x === 'boolean' ? Number(x) : x));
  return flat.every((x) => typeof x === 'number') ? flat : undefined;
}
