import { type DType, isFloat } from '../../ir/dtypes.ts';
import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Instruction, LibraryFunction, Operand } from '../kernel/ir.ts';
import { differs, holds, isFloating, maximum, minimum, relu, sign } from './compare.ts';
import { floorDiv, mod } from './division.ts';
import { applyRounding } from './dtypes.ts';
import { erf } from './erf.ts';
import { cosh, exp, expm1, sigmoid, sinh, tanh } from './exponential.ts';
import { isFinite, isNaN } from './float.ts';
import { log, log1p } from './logarithm.ts';
import { pow } from './power.ts';
import { threefry } from './threefry.ts';
import { acos, asin, atan, atan2, cos, sin, tan } from './trigonometry.ts';

type Spelling = (k: KernelBuilder, ...args: Operand[]) => Operand;

const spellings: Record<ElementwiseOp, Spelling> = {
  neg: (k, x) => (isFloating(x) ? k.op('neg', x) : k.sub(0, x)),
  abs,
  sign,
  relu,
  floor: instruction('floor'),
  ceil: instruction('ceil'),
  round: instruction('nearest'),
  sqrt: instruction('sqrt'),
  exp: byPrecision(exp, 'exp'),
  expm1: byPrecision(expm1, 'expm1'),
  log: byPrecision(log, 'log'),
  log1p: byPrecision(log1p, 'log1p'),
  sin: byPrecision(sin, 'sin'),
  cos: byPrecision(cos, 'cos'),
  tan: byPrecision(tan, 'tan'),
  asin: byPrecision(asin, 'asin'),
  acos: byPrecision(acos, 'acos'),
  atan: byPrecision(atan, 'atan'),
  sinh: byPrecision(sinh, 'sinh'),
  cosh: byPrecision(cosh, 'cosh'),
  tanh: byPrecision(tanh, 'tanh'),
  sigmoid: (k, x) => (x.scalar === 'f64' ? doubleSigmoid(k, x) : sigmoid(k, x)),
  erf,
  isNaN,
  isFinite,
  not: instruction('not'),
  add: instruction('add'),
  sub: instruction('sub'),
  mul: instruction('mul'),
  div: instruction('div'),
  pow,
  mod,
  floorDiv,
  maximum,
  minimum,
  atan2: byPrecision(atan2, 'atan2'),
  eq: (k, x, y) => holds(k, 'eq', x, y),
  ne: differs,
  lt: (k, x, y) => holds(k, 'lt', x, y),
  le: (k, x, y) => holds(k, 'le', x, y),
  and: instruction('and'),
  or: instruction('or'),
  xor: instruction('xor'),
  shiftRight,
  threefry,
};

/** Ops whose result on narrow floats is such a float already. */
const exact = new Set<ElementwiseOp>([
  'neg',
  'abs',
  'sign',
  'relu',
  'floor',
  'ceil',
  'round',
  'maximum',
  'minimum',
]);

/** `op` on operands of `dtype`. They may be literals, and may mix one lane with many. */
export function applyElementwise(
  k: KernelBuilder,
  op: ElementwiseOp,
  dtype: DType,
  args: readonly Operand[],
): Operand {
  const lanes = Math.max(...args.map((arg) => arg.lanes));
  const result = k.splat(spellings[op](k, ...args), lanes);
  const needsRounding = !(isFloat(dtype) && exact.has(op)) && !('gives' in elementwise[op]);
  return needsRounding ? applyRounding(k, result, dtype) : result;
}

function instruction(name: Instruction): Spelling {
  return (k, ...args) => k.op(name, ...args);
}

function byPrecision(single: Spelling, double: LibraryFunction): Spelling {
  return (k, ...args) => (args[0].scalar === 'f64' ? k.op(double, ...args) : single(k, ...args));
}

function abs(k: KernelBuilder, x: Operand): Operand {
  if (isFloating(x)) return k.op('abs', x);
  return x.scalar === 'u32' ? x : k.op('max', x, k.sub(0, x));
}

function doubleSigmoid(k: KernelBuilder, x: Operand): Operand {
  const small = k.op('exp', k.op('neg', k.op('abs', x)));
  return k.div(k.select(k.compare('lt', x, 0), small, 1), k.add(small, 1));
}

function shiftRight(k: KernelBuilder, x: Operand, count: Operand): Operand {
  if (count.kind === 'literal') return k.shift('shiftRight', x, count.value & 31);
  const distance = k.op('and', count, 31);
  if (distance.lanes === 1) return k.shift('shiftRight', x, distance);
  return k.perLane([x, distance], (word, by) => k.shift('shiftRight', word, by));
}
