// Both functions reflect what is negative, take Stirling's series from 8 on, and below that step to
// within a half of 2, where a Taylor series keeps the zeros at 1 and 2 exact.
import type { Builder } from '../../ir/builder.ts';
import { computeType, isFloat } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { withDerivative } from './custom.ts';

const eulerGamma = 0.5772156649015329;
const far = 8;
/** B₂, B₄ and so on. */
const bernoulli = [
  1 / 6,
  -1 / 30,
  1 / 42,
  -1 / 30,
  5 / 66,
  -691 / 2730,
  7 / 6,
  -3617 / 510,
  43867 / 798,
];

/** ζ(k) - 1, by Euler and Maclaurin's sum. */
function zetaTail(k: number): number {
  const n = 1000;
  const rest =
    n ** (1 - k) / (k - 1) +
    n ** -k / 2 +
    (k * n ** (-k - 1)) / 12 -
    (k * (k + 1) * (k + 2) * n ** (-k - 3)) / 720;
  return range(2, n).reduceRight((sum, each) => sum + each ** -k, rest);
}

let slopeSeries: number[] | undefined;

/** Of digamma(2 + z), from the constant term up. */
function taylorFor({ dtype }: Value): number[] {
  slopeSeries ??= [1 - eulerGamma, ...range(2, 32).map((k) => (-1) ** k * zetaTail(k))];
  return slopeSeries.slice(0, dtype === 'f64' ? undefined : 15);
}

function polynomial(b: Builder, x: Value, coefficients: readonly number[]): Value {
  return coefficients
    .slice(0, -1)
    .reduceRight((sum, next) => b.add(b.mul(sum, x), next), b.full(x, coefficients.at(-1)!));
}

interface Reduced {
  readonly isFar: Value;
  /** At least `far`, and below it. Each is harmless where the other applies. */
  readonly large: Value;
  readonly small: Value;
  /** `small` less the nearest whole number. */
  readonly offset: Value;
  readonly whole: Value;
}

function reduced(b: Builder, x: Value): Reduced {
  const isFar = b.map('le', far, x);
  const small = b.select(isFar, 2, x);
  const whole = b.map('round', small);
  return { isFar, large: b.select(isFar, x, far), small, whole, offset: b.sub(small, whole) };
}

/** What lies between `2 + offset` and `small`, as terms that are `none` where they do not apply: those above 2, and those below. */
function stepsOf(
  b: Builder,
  { whole, offset }: Reduced,
  of: (x: Value) => Value,
  none: number,
): Value[][] {
  const term = (applies: Value, at: number): Value =>
    b.select(applies, of(b.select(applies, b.add(offset, at), 1)), none);
  return [
    range(2, far).map((at) => term(b.map('lt', at, whole), at)),
    [0, 1].map((at) => term(b.map('le', whole, at), at)),
  ];
}

/** The angle πx, less whole half turns. */
function angleOf(b: Builder, x: Value): Value {
  return b.mul(b.sub(x, b.map('round', x)), Math.PI);
}

function logGamma(b: Builder, x: Value): Value {
  const isReflected = b.map('lt', x, -0.5);
  const parts = reduced(b, b.select(isReflected, b.sub(1, x), x));
  const { isFar, large, offset } = parts;
  const tail = polynomial(
    b,
    b.div(1, b.square(large)),
    bernoulli.map((each, i) => each / ((2 * i + 2) * (2 * i + 1))),
  );
  const stirling = b.add(
    b.mul(b.sub(large, 0.5), b.sub(b.map('log', large), 1)),
    b.add(b.div(tail, large), (Math.log(2 * Math.PI) - 1) / 2),
  );
  const [above, below] = stepsOf(b, parts, (each) => each, 1).map((terms) =>
    b.map(
      'log',
      b.map(
        'abs',
        terms.reduce((p, q) => b.mul(p, q)),
      ),
    ),
  );
  const near = b.mul(
    offset,
    polynomial(
      b,
      offset,
      taylorFor(x).map((each, i) => each / (i + 1)),
    ),
  );
  const own = b.select(isFar, stirling, b.add(near, b.sub(above, below)));
  const mirrored = b.sub(
    b.sub(Math.log(Math.PI), b.map('log', b.map('abs', b.map('sin', angleOf(b, x))))),
    own,
  );
  return b.select(
    b.map('eq', b.map('abs', x), Infinity),
    Infinity,
    b.select(isReflected, mirrored, own),
  );
}

function slopeOfLogGamma(b: Builder, x: Value): Value {
  const isReflected = b.map('lt', x, -0.5);
  const parts = reduced(b, b.select(isReflected, b.sub(1, x), x));
  const { isFar, large, offset } = parts;
  const tail = polynomial(b, b.square(b.div(1, large)), [
    0,
    ...bernoulli.map((each, i) => each / (2 * i + 2)),
  ]);
  const stirling = b.sub(b.sub(b.map('log', large), b.div(0.5, large)), tail);
  const [above, below] = stepsOf(b, parts, (each) => b.div(1, each), 0).map((terms) =>
    terms.reduce((p, q) => b.add(p, q)),
  );
  const own = b.select(
    isFar,
    stirling,
    b.add(polynomial(b, offset, taylorFor(x)), b.sub(above, below)),
  );
  const angle = b.select(isReflected, angleOf(b, x), 1);
  const mirrored = b.select(
    b.map('eq', angle, 0),
    NaN,
    b.sub(own, b.div(Math.PI, b.map('tan', angle))),
  );
  return b.select(isReflected, mirrored, own);
}

function inFloats(b: Builder, x: Value, f: (wide: Value) => Value): Value {
  const dtype = isFloat(x.dtype) ? x.dtype : 'f32';
  return b.cast(f(b.cast(x, computeType(dtype))), dtype);
}

export function digamma(b: Builder, x: Value): Value {
  return inFloats(b, x, (wide) => slopeOfLogGamma(b, wide));
}

export function lgamma(b: Builder, x: Value): Value {
  return inFloats(b, x, (wide) =>
    withDerivative(
      b,
      [wide],
      (inner, [at]) => logGamma(inner, at),
      (inner, g, [at]) => [inner.mul(g, slopeOfLogGamma(inner, at))],
    ),
  );
}
