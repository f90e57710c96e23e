import { dtypeTable, isFloat, isInteger, type DType } from '../dtypes.ts';
import type { ElementwiseOp } from '../elementwise.ts';
import {
  erf,
  floatPower,
  flooredDiv,
  flooredMod,
  integerPower,
  roundHalfToEven,
  threefry,
} from './special.ts';

export type ScalarFunction = (...operands: number[]) => number;

const functions: Readonly<Record<ElementwiseOp, ScalarFunction>> = {
  neg: (x) => -x,
  abs: Math.abs,
  sign: Math.sign,
  relu: (x) => Math.max(x, 0),
  floor: Math.floor,
  ceil: Math.ceil,
  round: roundHalfToEven,
  sqrt: Math.sqrt,
  exp: Math.exp,
  expm1: Math.expm1,
  log: Math.log,
  log1p: Math.log1p,
  sin: Math.sin,
  cos: Math.cos,
  tan: Math.tan,
  asin: Math.asin,
  acos: Math.acos,
  atan: Math.atan,
  sinh: Math.sinh,
  cosh: Math.cosh,
  tanh: Math.tanh,
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  erf,
  isNaN: (x) => Number(Number.isNaN(x)),
  isFinite: (x) => Number(Number.isFinite(x)),
  not: (x) => ~x,
  add: (x, y) => x + y,
  sub: (x, y) => x - y,
  mul: (x, y) => x * y,
  div: (x, y) => x / y,
  pow: floatPower,
  mod: flooredMod,
  floorDiv: flooredDiv,
  maximum: Math.max,
  minimum: Math.min,
  atan2: Math.atan2,
  eq: (x, y) => Number(x === y),
  ne: (x, y) => Number(x !== y),
  lt: (x, y) => Number(x < y),
  le: (x, y) => Number(x <= y),
  and: (x, y) => x & y,
  or: (x, y) => x | y,
  xor: (x, y) => x ^ y,
  shiftRight: (x, y) => x >>> y,
  threefry,
};

const onIntegers: Partial<typeof functions> = {
  mul: Math.imul,
  pow: integerPower,
  mod: (x, y) => (y === 0 ? 0 : flooredMod(x, y)),
  floorDiv: (x, y) => (y === 0 ? 0 : flooredDiv(x, y)),
};

const onBools: Partial<typeof functions> = { not: (x) => 1 - x };

/** An elementwise op on operands of `dtype`. Its result has yet to go through `roundTo`. */
export function scalarFunction(op: ElementwiseOp, dtype: DType): ScalarFunction {
  if (isFloat(dtype)) return functions[op];
  return (isInteger(dtype) ? onIntegers : onBools)[op] ?? functions[op];
}

export function castScalar(from: DType, to: DType): (value: number) => number {
  const round = dtypeTable[to].round;
  if (!isFloat(from) || !isInteger(to)) return round;
  const [least, greatest] = dtypeTable[to].limits;
  return (value) => round(Math.min(Math.max(value, least), greatest));
}
