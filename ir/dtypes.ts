import {
  packBrains,
  packHalves,
  roundToBrain,
  roundToHalf,
  unpackBrains,
  unpackHalves,
} from './half.ts';

export type DType = 'f32' | 'f16' | 'bf16' | 'f64' | 'i32' | 'u32' | 'i8' | 'u8' | 'bool';

/** Values as the host sees them: f16 and bf16 are widened to f32, and bool is 0 or 1 in a byte. */
export type HostArray =
  Float32Array | Float64Array | Int32Array | Uint32Array | Int8Array | Uint8Array;

interface ArrayType<Values> {
  new (length: number): Values;
  new (values: ArrayLike<number>): Values;
  new (buffer: ArrayBufferLike, byteOffset?: number, length?: number): Values;
}

interface DTypeRow {
  readonly kind: 'float' | 'integer' | 'bool';
  /** On a device. */
  readonly bytes: number;
  /** What registers hold it in, and what sums and formulas of several steps run in. */
  readonly compute: Exclude<DType, 'f16' | 'bf16' | 'i8' | 'u8'>;
  /** The significant bits that it holds. */
  readonly precision: number;
  readonly limits: readonly [least: number, greatest: number];
  readonly host: ArrayType<HostArray>;
  /** Takes an exact result to a value of the dtype: floats round to nearest, and integers wrap. */
  round(value: number): number;
  /** Bulk conversion, where a device's format is not the host's. */
  readonly packing?: {
    readonly words: ArrayType<Uint16Array | Uint32Array>;
    pack(values: HostArray, words: Uint16Array | Uint32Array): void;
    unpack(words: Uint16Array | Uint32Array, values: HostArray): void;
  };
}

const float = { kind: 'float', limits: [-Infinity, Infinity] } as const;

function copyTruth(from: ArrayLike<number>, to: HostArray | Uint16Array): void {
  for (let i = 0; i < from.length; i++) to[i] = from[i] === 0 ? 0 : 1;
}

export const dtypeTable: Readonly<Record<DType, DTypeRow>> = {
  f32: {
    ...float,
    bytes: 4,
    compute: 'f32',
    precision: 24,
    host: Float32Array,
    round: Math.fround,
  },
  f16: {
    ...float,
    bytes: 2,
    compute: 'f32',
    precision: 11,
    host: Float32Array,
    round: roundToHalf,
    packing: { words: Uint16Array, pack: packHalves, unpack: unpackHalves },
  },
  bf16: {
    ...float,
    bytes: 2,
    compute: 'f32',
    precision: 8,
    host: Float32Array,
    round: roundToBrain,
    packing: { words: Uint16Array, pack: packBrains, unpack: unpackBrains },
  },
  f64: { ...float, bytes: 8, compute: 'f64', precision: 53, host: Float64Array, round: Number },
  i32: {
    kind: 'integer',
    bytes: 4,
    compute: 'i32',
    precision: 31,
    limits: [-(2 ** 31), 2 ** 31 - 1],
    host: Int32Array,
    round: (value) => value | 0,
  },
  u32: {
    kind: 'integer',
    bytes: 4,
    compute: 'u32',
    precision: 32,
    limits: [0, 2 ** 32 - 1],
    host: Uint32Array,
    round: (value) => value >>> 0,
  },
  i8: {
    kind: 'integer',
    bytes: 1,
    compute: 'i32',
    precision: 7,
    limits: [-128, 127],
    host: Int8Array,
    round: (value) => (value << 24) >> 24,
  },
  u8: {
    kind: 'integer',
    bytes: 1,
    compute: 'i32',
    precision: 8,
    limits: [0, 255],
    host: Uint8Array,
    round: (value) => value & 255,
  },
  // It takes a word, as WGSL has nothing smaller.
  bool: {
    kind: 'bool',
    bytes: 4,
    compute: 'bool',
    precision: 1,
    limits: [0, 1],
    host: Uint8Array,
    round: (value) => (value === 0 ? 0 : 1),
    packing: { words: Uint32Array, pack: copyTruth, unpack: copyTruth },
  },
};

export const dtypes = Object.keys(dtypeTable) as readonly DType[];
export const floats: readonly DType[] = dtypes.filter(isFloat);
export const integers: readonly DType[] = dtypes.filter(isInteger);
export const numbers: readonly DType[] = [...floats, ...integers];

export function isFloat(dtype: DType): boolean {
  return dtypeTable[dtype].kind === 'float';
}

export function isInteger(dtype: DType): boolean {
  return dtypeTable[dtype].kind === 'integer';
}

export function elementBytes(dtype: DType): number {
  return dtypeTable[dtype].bytes;
}

export function computeType(dtype: DType): DTypeRow['compute'] {
  return dtypeTable[dtype].compute;
}

/** Whether it is a float that is stored in fewer bits than it is computed in. */
export function isNarrow(dtype: DType): boolean {
  return isFloat(dtype) && computeType(dtype) !== dtype;
}

export function isByte(dtype: DType): boolean {
  return elementBytes(dtype) === 1;
}

export function roundTo(dtype: DType, value: number): number {
  return dtypeTable[dtype].round(value);
}

/** Whether `value` may be written as a constant of `dtype`. Floats take any number, rounded. */
export function holds(dtype: DType, value: number): boolean {
  if (isFloat(dtype)) return typeof value === 'number';
  const [least, greatest] = dtypeTable[dtype].limits;
  return Number.isInteger(value) && value >= least && value <= greatest;
}
