import type { Size } from '../../ir/sizes/polynomial.ts';

/** Types that kernels compute in. A bool vector is a lane mask. */
export type Scalar = 'f32' | 'f64' | 'i32' | 'u32' | 'bool';

/** Types that memory holds. A load widens the narrow ones, and a store truncates. */
export type Stored = 'f32' | 'f64' | 'i32' | 'u32' | 'u16' | 'i8' | 'u8';

export const storedBytes: Record<Stored, number> = {
  f32: 4,
  f64: 8,
  i32: 4,
  u32: 4,
  u16: 2,
  i8: 1,
  u8: 1,
};

/** What a load gives. */
export function scalarIn({ stored }: Memory): Scalar {
  return stored === 'u16' ? 'u32' : stored === 'i8' || stored === 'u8' ? 'i32' : stored;
}

/** `lanes` is 1 or the kernel's. */
export interface RegisterType {
  readonly scalar: Scalar;
  readonly lanes: number;
}

/** Visible from its definition to the end of that block. */
export interface Register extends RegisterType {
  readonly kind: 'register';
  readonly id: number;
}

/** The same value in every lane. It may be NaN or infinite; a bool is 0 or 1. */
export interface Literal extends RegisterType {
  readonly kind: 'literal';
  readonly value: number;
}

export type Operand = Register | Literal;

/**
 * Instructions that every target has. Operands share one type and lane count unless noted.
 * Integers wrap, and floats follow IEEE 754 as far as the target does.
 */
export type Instruction =
  | 'add'
  | 'sub'
  | 'mul'
  /** On integers these truncate and have one lane; the divisor is never 0, nor -1 under i32's least. */
  | 'div'
  | 'rem'
  /** Floats: `a * b + c`, rounded once or twice. */
  | 'multiplyAdd'
  /** Numbers. Either operand may come back when one is NaN, or when they are equal. */
  | 'min'
  | 'max'
  /** Floats. `nearest` takes halves to even. */
  | 'neg'
  | 'abs'
  | 'sqrt'
  | 'floor'
  | 'ceil'
  | 'trunc'
  | 'nearest'
  /** Numbers to bool. With a NaN operand, WGSL drivers may give either answer. */
  | 'eq'
  | 'ne'
  | 'lt'
  | 'le'
  /** Bitwise on integers, logical on bool. */
  | 'and'
  | 'or'
  | 'xor'
  | 'not'
  /** By a one-lane u32 below 32. i32 shifts right arithmetically. */
  | 'shiftLeft'
  | 'shiftRight'
  /** (bool, ifTrue, ifFalse). */
  | 'select'
  /** Between a float type and another number type, truncating. Out of range gives any value, but no trap. */
  | 'convert'
  /** Between f32, i32 and u32. */
  | 'bitcast'
  /** One lane to all. */
  | 'splat'
  /** A one-lane operand for each lane. */
  | 'pack'
  /** (vector, i32 literal). */
  | 'extract'
  /**
   * (sum, x, y) on vectors: adds the products of the 16-bit halves in each lane of x and y. They are
   * signed integers for an i32 sum, and bf16 for an f32 one. Only where the target has them.
   */
  | 'dotPairs'
  /** The same for the four bytes of each lane: unsigned in x, and signed in y. */
  | 'dotBytes'
  /** (i32 vector, u32 literal): shifts each half right, arithmetically. Likewise. */
  | 'shiftPairs'
  /** (x, y, an i32 literal for each lane): the lanes at those places in x followed by y. */
  | 'shuffle'
  /** (value, u32 literal): the value of the subgroup member whose number differs by those bits. WGSL only. */
  | 'shuffleXor'
  | LibraryFunction;

/** From the platform's own library: f64 on a CPU, and f32 in WGSL (`exp` and `log` alone). */
export const libraryFunctions = [
  'exp',
  'expm1',
  'log',
  'log1p',
  'sin',
  'cos',
  'tan',
  'asin',
  'acos',
  'atan',
  'sinh',
  'cosh',
  'tanh',
  'pow',
  'atan2',
  'fmod',
] as const;
export type LibraryFunction = (typeof libraryFunctions)[number];

export interface Memory {
  /**
   * An `argument` is a buffer of the dispatch. `local` memory belongs to one task at a time and
   * starts out undefined: thread scratch on a CPU, a private array on a GPU. `workgroup` memory
   * exists only on a GPU.
   */
  readonly space: 'argument' | 'local' | 'workgroup';
  /** Its position in the kernel's `memories`. Arguments come first, in dispatch order. */
  readonly id: number;
  readonly stored: Stored;
  /** Only an argument's can follow named axes. */
  readonly length: Size;
  readonly writable: boolean;
}

/**
 * With a one-lane `index`, lane `l` is the element at `index + offset + l * stride`. With a vector
 * `index`, it is the one at `index[l] + offset`. Only the first `count` lanes matter: a store leaves
 * the rest alone, and a load fills them with anything. Those that matter are in bounds. A CPU load
 * of stride 1 may still read the whole vector, so 64 readable bytes follow every buffer.
 */
export interface Address {
  readonly memory: Memory;
  /** i32. Neither it nor `offset` is negative. */
  readonly index: Operand;
  readonly offset: number;
  readonly stride: number;
  readonly count: number;
  /** An i32 that takes the place of `count`, in a store of stride 1 on a target with masked stores. */
  readonly limit?: Operand;
  /** A power of two, at most 4, that divides a one-lane `index`. */
  readonly alignment: number;
}

export type Statement =
  | {
      readonly kind: 'compute';
      readonly result: Register;
      readonly instruction: Instruction;
      readonly args: readonly Operand[];
    }
  /** Where the target `loadsHalves`, a run of u16 may be loaded as f32, taking each for an f16. */
  | { readonly kind: 'load'; readonly result: Register; readonly address: Address }
  | { readonly kind: 'store'; readonly address: Address; readonly value: Operand }
  /** A hint that this element will be read soon. The index is an i32, and may be out of bounds. */
  | { readonly kind: 'prefetch'; readonly memory: Memory; readonly index: Operand }
  /** Defines a register that `assign` may change. */
  | { readonly kind: 'variable'; readonly result: Register; readonly value: Operand }
  | { readonly kind: 'assign'; readonly variable: Register; readonly value: Operand }
  /** Counts an i32 from `start` while it is below `stop`, which may be never. */
  | {
      readonly kind: 'loop';
      readonly counter: Register;
      readonly start: Operand;
      readonly stop: Operand;
      readonly step: number;
      /** The most rounds that it makes, where the schedule knows that. */
      readonly trips?: Size;
      readonly body: Block;
    }
  /** On a one-lane bool. */
  | {
      readonly kind: 'if';
      readonly condition: Operand;
      readonly ifTrue: Block;
      readonly ifFalse: Block;
    }
  /** Waits for the workgroup, and makes its writes to workgroup memory visible. */
  | { readonly kind: 'barrier' };

export type Block = readonly Statement[];

/**
 * Runs `body` once for each `task` in `[0, tasks)`, in any order and in parallel. On a GPU,
 * consecutive tasks form workgroups; a kernel with barriers has only whole workgroups.
 */
export interface Kernel {
  /** Of its vectors: the target's width (4 in WGSL), or half that where it has f64. */
  readonly lanes: number;
  readonly memories: readonly Memory[];
  readonly tasks: Size;
  /** The same, as a literal or a register of the setup. */
  readonly taskCount: Operand;
  readonly workgroupSize: number;
  /** Does not depend on the task. A CPU thread runs it once before a range of tasks. */
  readonly setup: Block;
  /** An i32. */
  readonly task: Register;
  readonly body: Block;
}
