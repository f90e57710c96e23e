import { stopGradient, type Tensor, where } from '../../tracer/index.ts';
import { checkOptions, describe, fuse, range } from '../../tracer/internal.ts';
import { asReals, misshapen } from '../operands.ts';
import { svd } from './svd.ts';

export interface NormOptions {
  /** As in NumPy: any number for vectors; for matrices `'fro'`, `'nuc'`, ±1, ±2 or ±Infinity. */
  readonly ord?: number | 'fro' | 'nuc';
  /** One for vectors, or two for matrices. With neither this nor `ord`, all elements are one vector. */
  readonly axis?: number | readonly number[];
  readonly keepDims?: boolean;
}

const keepDims = { keepDims: true };

function ofVectors(x: Tensor, ord: number, axes: readonly number[]): Tensor {
  const sizes = x.abs();
  if (ord === 0) return sizes.sign().sum(axes, keepDims);
  if (ord === 1) return sizes.sum(axes, keepDims);
  const extreme = ord > 0 ? greatest(sizes, axes) : sizes.min(axes, keepDims);
  if (!Number.isFinite(ord)) return extreme;
  // Powers of the elements may be out of range where the norm is not.
  const peak = stopGradient(extreme);
  const isPlain = peak.gt(0).and(peak.isFinite());
  const shares = where(isPlain, x, 1).div(where(isPlain, peak, 1));
  const sum = (ord === 2 ? shares.square() : shares.abs().pow(ord)).sum(axes, keepDims);
  return where(
    isPlain,
    (ord === 2 ? sum.sqrt() : sum.pow(1 / ord)).mul(where(isPlain, peak, 1)),
    peak,
  );
}

function ofMatrices(x: Tensor, ord: number | 'nuc', [rows, columns]: readonly number[]): Tensor {
  const extreme = (of: Tensor, axis: number): Tensor =>
    ord === 'nuc'
      ? of.sum(axis, keepDims)
      : ord > 0
        ? greatest(of, [axis])
        : of.min(axis, keepDims);
  if (ord === 1 || ord === -1) return extreme(x.abs().sum(rows, keepDims), columns);
  if (ord === Infinity || ord === -Infinity) return extreme(x.abs().sum(columns, keepDims), rows);
  const others = range(0, x.rank).filter((axis) => axis !== rows && axis !== columns);
  const [, values] = svd(x.transpose([...others, rows, columns]));
  return extreme(values, -1).reshape(x.shape.with(rows, 1).with(columns, 1));
}

/** The length of vectors, or a norm of matrices. Where it is 0, so is its gradient. */
export function norm(x: Tensor, options: NormOptions = {}): Tensor {
  checkOptions('norm', options, ['ord', 'axis', 'keepDims']);
  const [real] = asReals('norm', x);
  const { ord, axis } = options;
  const axes =
    axis === undefined
      ? range(0, real.rank)
      : [axis].flat().map((each) => (each < 0 ? each + real.rank : each));
  if (ord !== undefined && axes.length !== 1 && axes.length !== 2)
    throw misshapen('norm', 'one axis or two with an ord; give { axis }', real);
  const isKnown =
    axes.length === 1
      ? typeof ord === 'number' && !Number.isNaN(ord)
      : ['fro', 'nuc', 1, -1, 2, -2, Infinity, -Infinity].includes(ord!);
  if (ord !== undefined && !isKnown)
    throw new RangeError(
      `norm: ${axes.length === 1 ? 'vectors' : 'matrices'} have no ord ${describe(ord)}.`,
    );
  return fuse(() => {
    const kept =
      ord === undefined || ord === 'fro'
        ? ofVectors(real, 2, axes)
        : axes.length === 1
          ? ofVectors(real, ord as number, axes)
          : ofMatrices(real, ord, axes);
    return options.keepDims ? kept : kept.squeeze(axes);
  });
}

/** Of sizes, so that of none it is 0. */
function greatest(sizes: Tensor, axes: readonly number[]): Tensor {
  return sizes[sizes.size === 0 ? 'sum' : 'max'](axes, keepDims);
}
