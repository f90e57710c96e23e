import { type DType, dtypeTable, isInteger } from '../../ir/dtypes.ts';
import type { ElementwiseOp } from '../../ir/elementwise.ts';
import type { Wire } from './body.ts';
import {
  bitwise,
  complement,
  divide,
  type Division,
  power,
  shiftRight,
  threefry,
} from './integers.ts';
import type { Writer } from './writer.ts';

type Formula = (w: Writer, operands: Wire[]) => Wire;

export function holdsFloats(x: Wire): boolean {
  return x.type.startsWith('f');
}

function operator(op: string): Formula {
  return (w, operands) => w.op(op, operands);
}

/** Operands broadcast by NumPy's rules here, so a rule must not assume that their shapes agree. */
export const elementwiseRules: Record<ElementwiseOp, Formula> = {
  neg: (w, [x]) => (x.type === 'u32' ? w.op('Sub', [0, x]) : w.op('Neg', [x])),
  abs: operator('Abs'),
  sign: (w, [x]) => {
    const sign = w.op('Sign', [x]);
    return holdsFloats(x) ? w.op('Where', [w.op('IsNaN', [x]), x, sign]) : sign;
  },
  relu: (w, [x]) => (x.type === 'u32' ? x : w.op('Relu', [x])),
  floor: operator('Floor'),
  ceil: operator('Ceil'),
  round: operator('Round'),
  sqrt: operator('Sqrt'),
  exp: operator('Exp'),
  // Unlike exp(x) - 1, this does not cancel near 0.
  expm1: (w, [x]) =>
    w.op('Mul', [w.op('Tanh', [w.op('Mul', [x, 0.5])]), w.op('Add', [w.op('Exp', [x]), 1])]),
  log: operator('Log'),
  log1p,
  sin: operator('Sin'),
  cos: operator('Cos'),
  tan: operator('Tan'),
  asin: operator('Asin'),
  acos: operator('Acos'),
  atan: operator('Atan'),
  sinh: operator('Sinh'),
  cosh: operator('Cosh'),
  tanh: operator('Tanh'),
  sigmoid: operator('Sigmoid'),
  erf: operator('Erf'),
  isNaN: operator('IsNaN'),
  isFinite: (w, [x]) => w.op('Less', [w.op('Abs', [x]), Infinity]),
  not: (w, [x]) => complement(w, x),

  add: operator('Add'),
  sub: operator('Sub'),
  mul: operator('Mul'),
  div: operator('Div'),
  pow: (w, [x, y]) => (holdsFloats(x) ? w.op('Pow', [x, y]) : power(w, x, y)),
  mod: (w, [x, y]) => (holdsFloats(x) ? divideFloats(w, x, y) : divide(w, x, y)).remainder,
  floorDiv: (w, [x, y]) => (holdsFloats(x) ? divideFloats(w, x, y) : divide(w, x, y)).quotient,
  maximum: operator('Max'),
  minimum: operator('Min'),
  atan2,
  eq: operator('Equal'),
  ne: (w, operands) => w.op('Not', [w.op('Equal', operands)]),
  lt: operator('Less'),
  le: operator('LessOrEqual'),
  and: (w, [x, y]) => bitwise(w, 'And', x, y),
  or: (w, [x, y]) => bitwise(w, 'Or', x, y),
  xor: (w, [x, y]) => bitwise(w, 'Xor', x, y),
  shiftRight: (w, [x, by]) => shiftRight(w, x, by),
  threefry,
};

/** `Cast` leaves NaN and floats beyond an integer's range undefined, where ours saturates. */
export function convert(w: Writer, x: Wire, dtype: DType): Wire {
  if (!holdsFloats(x) || !isInteger(dtype)) return w.cast(x, dtype);
  const wide = w.cast(x, 'f64');
  const number = w.op('Where', [w.op('IsNaN', [wide]), 0, wide]);
  return w.cast(w.op('Clip', [number, ...dtypeTable[dtype].limits]), dtype);
}

/** Scaling by x / ((1 + x) - 1) undoes the rounding of 1 + x. */
function log1p(w: Writer, [x]: Wire[]): Wire {
  const sum = w.op('Add', [x, 1]);
  const rounded = w.op('Sub', [sum, 1]);
  const scale = w.op('Where', [w.op('Equal', [rounded, x]), 1, w.op('Div', [x, rounded])]);
  return w.op('Where', [w.op('Equal', [sum, 1]), x, w.op('Mul', [w.op('Log', [sum]), scale])]);
}

function divideFloats(w: Writer, x: Wire, y: Wire): Division {
  const rest = w.op('Mod', [x, y], { fmod: 1 });
  const overshot = w.op('Less', [w.op('Mul', [rest, w.op('Sign', [y])]), 0]);
  // Flooring x / y would round before it floors.
  const truncated = w.op('Round', [w.op('Div', [w.op('Sub', [x, rest]), y])]);
  const floored = w.op('Sub', [truncated, w.cast(overshot, x.type)]);
  return {
    quotient: w.op('Where', [w.op('Equal', [y, 0]), w.op('Div', [x, y]), floored]),
    remainder: w.op('Where', [overshot, w.op('Add', [rest, y]), rest]),
  };
}

function atan2(w: Writer, [y, x]: Wire[]): Wire {
  // The reciprocal tells -0 from 0, and the value itself covers -Infinity.
  const isNegative = (v: Wire): Wire => w.op('Less', [w.op('Add', [v, w.op('Div', [1, v])]), 0]);
  const [rise, run] = [y, x].map((v) => w.op('Abs', [v]));
  const sloped = w.op('Where', [
    w.op('Equal', [rise, run]),
    w.op('Sign', [rise]),
    w.op('Div', [rise, run]),
  ]);
  const acute = w.op('Atan', [sloped]);
  const angle = w.op('Where', [isNegative(x), w.op('Sub', [Math.PI, acute]), acute]);
  return w.op('Where', [isNegative(y), w.op('Neg', [angle]), angle]);
}
