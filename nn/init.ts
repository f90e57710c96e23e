import {
  arange,
  concat,
  eye,
  full,
  rand,
  scan,
  ShapeError,
  Tensor,
  where,
  zeros,
  type Rng,
  type Shape,
} from '../tracer/index.ts';
import { describe, fuse, normal, sameShape, sizeOf, uniform } from '../tracer/internal.ts';
import { checkFraction, checkOptions } from './arguments.ts';

/** Makes a weight of the given shape. */
export type Init = (shape: Shape) => Tensor;

/** Call it with a shape for a tensor, or with options alone for an `Init` that keeps them. */
export interface Initialiser<Options> {
  (options: Options): Init;
  (shape: Shape, options?: Options): Tensor;
}

export interface GainOptions {
  /** Multiplies the values. */
  readonly gain?: number;
  readonly rng?: Rng;
}

function initialiser<Options extends object>(
  name: string,
  known: readonly (keyof Options & string)[],
  make: (shape: Shape, options: Partial<Options>) => Tensor,
): Initialiser<Options> {
  return ((first: Shape | Options = {} as Options, second: Partial<Options> = {}) => {
    const options = Array.isArray(first) ? second : (first as Options);
    checkOptions(name, options, known);
    return Array.isArray(first) ? make(first, options) : (shape: Shape) => make(shape, options);
  }) as Initialiser<Options>;
}

/** A layer's weight from its `init` option. */
export function initialWeight(shape: Shape, init: Init = glorotUniform): Tensor {
  const weight: unknown = init(shape);
  if (weight instanceof Tensor && sameShape(weight.shape, shape)) return weight;
  const got = weight instanceof Tensor ? `the shape ${describe(weight.shape)}` : describe(weight);
  throw new ShapeError(`init must return a tensor of shape ${describe(shape)}, but gave ${got}.`);
}

/** Inputs and outputs of one unit, for a weight `[out, in, ...kernel]`. */
function fans(shape: Shape): { fanIn: number; fanOut: number } {
  if (shape.length < 2) return { fanIn: 1, fanOut: sizeOf(shape) };
  const kernel = sizeOf(shape.slice(2));
  return { fanIn: shape[1] * kernel, fanOut: shape[0] * kernel };
}

function varianceScaling(
  name: string,
  distribution: 'uniform' | 'normal',
  fan: 'in' | 'mean',
  defaultGain: number,
): Initialiser<GainOptions> {
  return initialiser<GainOptions>(name, ['gain', 'rng'], (shape, { gain = defaultGain, rng }) => {
    const { fanIn, fanOut } = fans(shape);
    const std = gain / Math.sqrt(fan === 'in' ? fanIn : (fanIn + fanOut) / 2);
    if (distribution === 'normal') return normal(shape, 0, std, 'f32', rng);
    return uniform(shape, -Math.sqrt(3) * std, Math.sqrt(3) * std, 'f32', rng);
  });
}

/** Uniform, with variance `2 gain² / (fanIn + fanOut)`. The default of every layer. */
export const glorotUniform = varianceScaling('glorotUniform', 'uniform', 'mean', 1);
/** Normal, with variance `2 gain² / (fanIn + fanOut)`. */
export const glorotNormal = varianceScaling('glorotNormal', 'normal', 'mean', 1);
/** Uniform, with variance `gain² / fanIn`. The gain is √2 unless given. */
export const kaimingUniform = varianceScaling('kaimingUniform', 'uniform', 'in', Math.SQRT2);
/** Normal, with variance `gain² / fanIn`. The gain is √2 unless given. */
export const kaimingNormal = varianceScaling('kaimingNormal', 'normal', 'in', Math.SQRT2);
/** Normal, with variance `gain² / fanIn`. */
export const lecunNormal = varianceScaling('lecunNormal', 'normal', 'in', 1);

export interface TruncatedNormalOptions {
  readonly mean?: number;
  readonly std?: number;
  /** The bounds are values, not counts of `std`: -2 and 2 unless given. */
  readonly lo?: number;
  readonly hi?: number;
  readonly rng?: Rng;
}

/** Beyond this many standard deviations, f32 tells too few values of `erf` apart. */
const tailLimit = 4;

/** A normal distribution restricted to `[lo, hi]`. */
export const truncatedNormal = initialiser<TruncatedNormalOptions>(
  'truncatedNormal',
  ['mean', 'std', 'lo', 'hi', 'rng'],
  (shape, { mean = 0, std = 1, lo = -2, hi = 2, rng }) => {
    if (!(lo < hi && lo < mean + tailLimit * std && hi > mean - tailLimit * std && std > 0)) {
      throw new RangeError(
        `truncatedNormal needs std > 0 and an interval within ${tailLimit} std of the mean, ` +
          `but got [${lo}, ${hi}] with mean ${mean} and std ${std}.`,
      );
    }
    const unit = std * Math.SQRT2;
    const draws = uniform(shape, 0, 1, 'f32', rng);
    return fuse(() => {
      const [low, high] = [lo, hi].map((bound) => full([], (bound - mean) / unit).erf());
      return inverseErf(draws.mul(high.sub(low)).add(low))
        .mul(unit)
        .add(mean)
        .clip(lo, hi);
    });
  },
);

/** Winitzki's approximation, refined by one step of Newton's method. */
function inverseErf(value: Tensor): Tensor {
  const a = 0.147;
  const y = value.clip(-1 + 2 ** -23, 1 - 2 ** -23);
  const log = y.square().neg().log1p();
  const middle = log.div(2).add(2 / (Math.PI * a));
  const guess = middle.square().sub(log.div(a)).sqrt().sub(middle).abs().sqrt().mul(y.sign());
  const slope = guess
    .square()
    .neg()
    .exp()
    .mul(2 / Math.sqrt(Math.PI));
  return guess.sub(guess.erf().sub(y).div(slope));
}

/** Orthonormal rows or columns, whichever are fewer. Axes after the first count as columns. */
export const orthogonal = initialiser<GainOptions>(
  'orthogonal',
  ['gain', 'rng'],
  (shape, { gain = 1, rng }) => {
    if (shape.length < 2) {
      throw new ShapeError(
        `orthogonal needs two or more axes, but got the shape ${describe(shape)}.`,
      );
    }
    const [rows, columns] = [shape[0], sizeOf(shape.slice(1))];
    const draws = normal([Math.min(rows, columns), Math.max(rows, columns)], 0, 1, 'f32', rng);
    return fuse(() => {
      const basis = orthonormalRows(draws).mul(gain);
      return (rows > columns ? basis.transpose() : basis).reshape(shape);
    });
  },
);

/** Gram-Schmidt by halves, so that matmuls do nearly all the work. */
function orthonormalRows(vectors: Tensor): Tensor {
  const [count] = vectors.shape;
  if (count <= mostRowsInTurn) return orthonormalInTurn(vectors);
  const half = mostRowsInTurn * Math.ceil(count / mostRowsInTurn / 2);
  const first = orthonormalRows(vectors.slice([0, half]));
  const project = (rows: Tensor): Tensor => rows.sub(rows.matmul(first.transpose()).matmul(first));
  // The second projection removes what rounding left of the first, and what normalising made of that.
  return concat([first, project(orthonormalRows(project(vectors.slice([half, count]))))]);
}

const mostRowsInTurn = 32;

function orthonormalInTurn(vectors: Tensor): Tensor {
  const positions = arange(vectors.shape[0], 'i32');
  const addRow = (basis: Tensor, [vector, position]: Tensor[]): [Tensor, null] => {
    const project = (v: Tensor): Tensor => v.sub(basis.matmul(v).matmul(basis));
    const row = project(project(vector));
    const unit = row.div(row.square().sum().sqrt());
    return [where(positions.eq(position).unsqueeze(1), unit, basis), null];
  };
  return scan(addRow, zeros(vectors.shape), [vectors, positions])[0];
}

export interface SparseOptions {
  /** The share of each column that is zero: 0.9 unless given. */
  readonly sparsity?: number;
  /** Of the other values: 0.01 unless given. */
  readonly std?: number;
  readonly rng?: Rng;
}

/** A normal matrix with the same number of zeros, at random places, in every column. */
export const sparseInit = initialiser<SparseOptions>(
  'sparseInit',
  ['sparsity', 'std', 'rng'],
  (shape, { sparsity = 0.9, std = 0.01, rng }) => {
    checkFraction('sparseInit', 'sparsity', sparsity);
    if (shape.length !== 2) {
      throw new ShapeError(`sparseInit makes a matrix, but got the shape ${describe(shape)}.`);
    }
    // Rounded first, as 0.07 * 100 is a little over 7.
    const zeroCount = Math.ceil(Math.fround(sparsity * shape[0]));
    const shuffled = (rng ? rng.rand(shape) : rand(shape)).argSort(0);
    return where(shuffled.lt(zeroCount), 0, normal(shape, 0, std, 'f32', rng));
  },
);

/** A weight that passes its input on: the identity, at the centre of a kernel. A vector is zero. */
export const identityInit = initialiser<{ readonly gain?: number }>(
  'identityInit',
  ['gain'],
  (shape, { gain = 1 }) => {
    if (shape.length < 2) return zeros(shape);
    const [rows, columns, ...kernel] = shape;
    const toCentre = kernel.map((length): [number, number] => [(length - 1) >> 1, length >> 1]);
    return fuse(() =>
      eye(rows, columns)
        .mul(gain)
        .reshape([rows, columns, ...kernel.map(() => 1)])
        .pad([[0, 0], [0, 0], ...toCentre]),
    );
  },
);
