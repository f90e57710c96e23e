import { where, type Tensor } from '../../tracer/index.ts';
import { relu, sigmoid } from '../../nn/index.ts';
import type { ElementwiseCase } from './case.ts';
import * as formulas from './formulas.ts';

type Details = Partial<ElementwiseCase>;
type Method = (this: Tensor, other?: Tensor) => Tensor;

/** The case of a method of `Tensor`. The formula's parameters say whether it takes an operand. */
function method(
  name: keyof Tensor & string,
  meaning: string,
  gives: ElementwiseCase['gives'],
  formula: ElementwiseCase['formula'],
  details: Details = {},
): ElementwiseCase {
  const isBinary = formula.length === 2;
  const run = (x: Tensor, y: Tensor): Tensor => (x[name] as Method).apply(x, isBinary ? [y] : []);
  return { usage: `x.${name}(${isBinary ? 'y' : ''})`, meaning, gives, formula, run, ...details };
}

const unlessByZero = (formula: (x: number, y: number) => number): Details => ({
  onIntegers: (x, y) => (y === 0 ? 0 : formula(x, y)),
});

export const elementwiseCases: readonly ElementwiseCase[] = [
  method('neg', '−x', 'number', (x) => -x),
  method('abs', 'Magnitude', 'number', Math.abs),
  method('sign', '−1, 0 or 1; NaN stays', 'number', Math.sign),
  method('floor', 'Rounds down', 'same', Math.floor),
  method('ceil', 'Rounds up', 'same', Math.ceil),
  method('round', 'Rounds halves to even', 'same', formulas.roundToEven),
  method('square', 'x²', 'number', (x) => x * x, { onIntegers: (x) => Math.imul(x, x) }),
  method('sqrt', '√x', 'float', Math.sqrt, { ulps: 3 }),
  method('rsqrt', '1 / √x', 'float', (x) => 1 / Math.sqrt(x), { ulps: 3 }),
  method('exp', 'eˣ', 'float', Math.exp, { ulps: 2 }),
  method('expm1', 'eˣ − 1, accurate near 0', 'float', Math.expm1, { ulps: 3 }),
  method('log', 'Natural logarithm', 'float', Math.log, { ulps: 2 }),
  method('log1p', 'log(1 + x), accurate near 0', 'float', Math.log1p, { ulps: 3 }),
  method('sin', 'Sine of radians', 'float', Math.sin, { ulps: 4 }),
  method('cos', 'Cosine of radians', 'float', Math.cos, { ulps: 4 }),
  method('tan', 'Tangent of radians', 'float', Math.tan, { ulps: 6 }),
  method('asin', 'Inverse sine', 'float', Math.asin, { ulps: 3 }),
  method('acos', 'Inverse cosine', 'float', Math.acos, { ulps: 3 }),
  method('atan', 'Inverse tangent', 'float', Math.atan, { ulps: 3 }),
  method('sinh', 'Hyperbolic sine', 'float', Math.sinh, { ulps: 3 }),
  method('cosh', 'Hyperbolic cosine', 'float', Math.cosh, { ulps: 3 }),
  method('tanh', 'Hyperbolic tangent', 'float', Math.tanh, { ulps: 4 }),
  method('erf', 'Error function', 'float', formulas.erf, { ulps: 3 }),
  {
    usage: 'sigmoid(x)',
    meaning: '1 / (1 + e⁻ˣ), from `tracefuse/nn`',
    gives: 'float',
    run: (x) => sigmoid(x),
    formula: formulas.sigmoid,
    ulps: 4,
  },
  {
    usage: 'relu(x)',
    meaning: 'max(x, 0), from `tracefuse/nn`; NaN stays',
    gives: 'number',
    refusesBool: true,
    run: (x) => relu(x),
    formula: (x) => Math.max(x, 0),
  },
  method('isNaN', 'Whether x is NaN', 'bool', Number.isNaN),
  method('isFinite', 'Whether x is neither NaN nor infinite', 'bool', Number.isFinite),
  method('not', 'Logical on bool, bitwise on integers', 'bits', (x) => !x, {
    onIntegers: (x) => ~x,
  }),

  method('add', 'x + y', 'number', (x, y) => x + y),
  method('sub', 'x − y', 'number', (x, y) => x - y),
  method('mul', 'x × y', 'number', (x, y) => x * y, { onIntegers: Math.imul }),
  method('div', 'x / y', 'float', (x, y) => x / y, { ulps: 3 }),
  method(
    'pow',
    "As C's `pow`; an integer to a negative power is 0, unless it is ±1",
    'number',
    formulas.pow,
    {
      onIntegers: formulas.integerPow,
      ulps: 5,
    },
  ),
  method(
    'mod',
    "Remainder with y's sign; an integer's by 0 is 0",
    'number',
    formulas.mod,
    unlessByZero(formulas.mod),
  ),
  method('floorDiv', "Quotient rounded down; an integer's by 0 is 0", 'number', formulas.floorDiv, {
    ...unlessByZero(formulas.floorDiv),
    ulps: 4,
  }),
  method('maximum', 'The greater; NaN comes through', 'same', Math.max, { eitherZero: true }),
  method('minimum', 'The lesser; NaN comes through', 'same', Math.min, { eitherZero: true }),
  method('atan2', 'The angle of the point whose height is x', 'float', Math.atan2, { ulps: 3 }),
  method('eq', 'x = y', 'bool', (x, y) => x === y),
  method('ne', 'x ≠ y', 'bool', (x, y) => x !== y),
  method('lt', 'x < y', 'bool', (x, y) => x < y),
  method('le', 'x ≤ y', 'bool', (x, y) => x <= y),
  method('gt', 'x > y', 'bool', (x, y) => x > y),
  method('ge', 'x ≥ y', 'bool', (x, y) => x >= y),
  method('and', 'Logical on bool, bitwise on integers', 'bits', (x, y) => x & y),
  method('or', 'Logical on bool, bitwise on integers', 'bits', (x, y) => x | y),
  method('xor', 'Logical on bool, bitwise on integers', 'bits', (x, y) => x ^ y),
  {
    usage: 'x.clip(low, high)',
    meaning: 'Limits x to a range; either bound may be null',
    gives: 'same',
    run: (x, y) => x.clip(null, y),
    formula: (x, y) => (x > y ? y : x),
  },
  {
    usage: 'where(condition, x, y)',
    meaning: 'x where the bool condition holds, else y',
    gives: 'same',
    run: (x, y) => where(x.lt(y), x, y),
    formula: (x, y) => (x < y ? x : y),
  },
];
