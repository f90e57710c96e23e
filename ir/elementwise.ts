import { dtypes, floats, integers, numbers, type DType } from './dtypes.ts';

export interface ElementwiseSignature {
  readonly arity: number;
  /** All operands share one of these dtypes. */
  readonly accepts: readonly DType[];
  /** The result's dtype, where it is not the operands'. */
  readonly gives?: DType;
  /** Takes tens of instructions, so fusion avoids computing it twice. */
  readonly costly?: boolean;
}

const bits: readonly DType[] = [...integers, 'bool'];

const transcendental: ElementwiseSignature = { arity: 1, accepts: floats, costly: true };
const comparison: ElementwiseSignature = { arity: 2, accepts: dtypes, gives: 'bool' };

/** Ops that map operands of one shape and dtype to a result of that shape. */
export const elementwise = {
  neg: { arity: 1, accepts: numbers },
  abs: { arity: 1, accepts: numbers },
  /** NaN stays NaN. */
  sign: { arity: 1, accepts: numbers },
  /** NaN stays NaN. A primitive, so that its derivative can read the result. */
  relu: { arity: 1, accepts: numbers },
  floor: { arity: 1, accepts: floats },
  ceil: { arity: 1, accepts: floats },
  /** Halves go to even. */
  round: { arity: 1, accepts: floats },
  sqrt: transcendental,
  exp: transcendental,
  expm1: transcendental,
  log: transcendental,
  log1p: transcendental,
  sin: transcendental,
  cos: transcendental,
  tan: transcendental,
  asin: transcendental,
  acos: transcendental,
  atan: transcendental,
  sinh: transcendental,
  cosh: transcendental,
  tanh: transcendental,
  sigmoid: transcendental,
  erf: transcendental,
  isNaN: { arity: 1, accepts: floats, gives: 'bool' },
  isFinite: { arity: 1, accepts: floats, gives: 'bool' },
  /** Logical on bool and bitwise on integers, as are `and`, `or` and `xor`. */
  not: { arity: 1, accepts: bits },

  /** Integers wrap around, here and in `neg`, `abs`, `sub`, `mul` and `pow`. */
  add: { arity: 2, accepts: numbers },
  sub: { arity: 2, accepts: numbers },
  mul: { arity: 2, accepts: numbers },
  div: { arity: 2, accepts: floats },
  /** As C's `pow`. An integer to a negative power is 0, unless it is 1 or -1. */
  pow: { arity: 2, accepts: numbers, costly: true },
  /** Takes the divisor's sign. An integer divided by 0 gives 0, here and in `floorDiv`. */
  mod: { arity: 2, accepts: numbers, costly: true },
  floorDiv: { arity: 2, accepts: numbers, costly: true },
  /** NaN in either operand comes through, here and in `minimum`. */
  maximum: { arity: 2, accepts: dtypes },
  minimum: { arity: 2, accepts: dtypes },
  atan2: { arity: 2, accepts: floats, costly: true },
  eq: comparison,
  ne: comparison,
  lt: comparison,
  le: comparison,
  and: { arity: 2, accepts: bits },
  or: { arity: 2, accepts: bits },
  xor: { arity: 2, accepts: bits },
  /** Shifts by the low five bits of the second operand. */
  shiftRight: { arity: 2, accepts: ['u32'] },

  /** Threefry-2x32 with 20 rounds, of (key0, key1, counter0, counter1): its two words, xored. */
  threefry: { arity: 4, accepts: ['u32'], costly: true },
} as const satisfies Record<string, ElementwiseSignature>;

export type ElementwiseOp = keyof typeof elementwise;

export function isElementwise(op: string): op is ElementwiseOp {
  return Object.hasOwn(elementwise, op);
}
