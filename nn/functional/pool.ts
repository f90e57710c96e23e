import { arange, customVjp, ones, tensor, type Tensor, where } from '../../tracer/index.ts';
import {
  ceilDiv,
  composite,
  demandAtMost,
  describe,
  emit,
  windows,
  exactQuotient,
  greater,
  isFixed,
  minus,
  plus,
  range,
  type Size,
  sizeDependent,
  sizeOf,
} from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { checkChannels, checkTensor, misfit } from '../misfit.ts';
import { widenedComposite } from './precision.ts';
import {
  checkProduct,
  extentsOf,
  perAxis,
  type PerAxis,
  type Sliding,
  slidingOver,
  spatialAxes,
  spatialCount,
  type WindowOptions,
} from './window.ts';

export interface MeanPoolOptions extends WindowOptions {
  /** Whether padding counts in each mean, as zeros. True unless given. */
  readonly countPad?: boolean;
}

export const poolOptions = ['stride', 'pad', 'dilation'];

/** One length for each spatial axis of `x`. */
function lengthsFor(name: string, x: Tensor, what: string, lengths: PerAxis): number[] {
  checkTensor(name, x);
  const spatial = Array.isArray(lengths) ? lengths.length : spatialCount(name, x);
  checkChannels(name, x, { spatial });
  return perAxis(name, what, lengths, spatial);
}

function poolingOf(
  name: string,
  x: Tensor,
  lengths: PerAxis,
  options: WindowOptions,
): Sliding & { window: number[] } {
  const window = lengthsFor(name, x, 'window', lengths);
  const sliding = slidingOver(name, x, window, { ...options, stride: options.stride ?? window });
  const extents = extentsOf(window, sliding.dilation);
  const fault = (): Error => {
    const problem = `pad ${describe(sliding.pad)} leaves a window ${describe(window)} with nothing in it`;
    return misfit(name, x, problem, 'Use less padding.');
  };
  sliding.pad.forEach((pair, axis) =>
    demandAtMost(plus(greater(...pair), 1), extents[axis], fault),
  );
  return { ...sliding, window };
}

/** The largest value of each window of `[N, C, ...spatial]`. The stride is the window unless given. */
export function maxPool(x: Tensor, window: PerAxis, options: WindowOptions = {}): Tensor {
  checkOptions('maxPool', options, poolOptions);
  const attrs = { ...poolingOf('maxPool', x, window, options), axes: spatialAxes(x) };
  return emit('maxPool', [x], (b, operands) => b.op('maxPool', operands, attrs));
}

/** The mean of each window of `[N, C, ...spatial]`. The stride is the window unless given. */
export function meanPool(x: Tensor, window: PerAxis, options: MeanPoolOptions = {}): Tensor {
  checkOptions('meanPool', options, [...poolOptions, 'countPad']);
  const { countPad = true } = options;
  const { pad, ...sliding } = poolingOf('meanPool', x, window, options);
  const axes = spatialAxes(x);
  const windowAxes = axes.map((axis) => axis + axes.length);
  const windowsOf = (values: Tensor): Tensor =>
    windows('meanPool', values.pad([[0, 0], [0, 0], ...pad]), { ...sliding, axes });
  return widenedComposite('meanPool', { ...sliding, pad, countPad }, [x], (x) => {
    if (countPad) return windowsOf(x).mean(windowAxes);
    const counts = windowsOf(ones([1, 1, ...x.shape.slice(2)], x.dtype)).sum(windowAxes);
    return windowsOf(x).sum(windowAxes).div(counts);
  });
}

export function globalMaxPool(x: Tensor): Tensor {
  lengthsFor('globalMaxPool', x, 'size', 1);
  return composite('globalMaxPool', {}, spatialMax)(x);
}

/** As in every pool, the first of tied elements takes the gradient, which `max` would share. */
const spatialMax = customVjp(
  (x: Tensor) => x.max(spatialAxes(x), { keepDims: true }),
  (g, [x]) => {
    const lengths = x.shape.slice(2);
    const winners = x.argMax(spatialAxes(x), { keepDims: true });
    return where(arange(sizeOf(lengths), 'i32').reshape(lengths).eq(winners), g, 0);
  },
);

export function globalMeanPool(x: Tensor): Tensor {
  lengthsFor('globalMeanPool', x, 'size', 1);
  return widenedComposite('globalMeanPool', {}, [x], (x) =>
    x.mean(spatialAxes(x), { keepDims: true }),
  );
}

/** The stretches of an axis that adaptive pooling reduces. They may overlap and differ in length. */
interface Bins {
  /** `[bins, width]`. A short bin repeats its last position. */
  readonly positions: Tensor;
  readonly lengths: Tensor;
  readonly width: number;
}

function binsOf(length: number, count: number): Bins {
  if (!isFixed(length) || !isFixed(count)) return namedBins(length, count);
  const starts = range(0, count).map((bin) => Math.floor((bin * length) / count));
  const lengths = starts.map((start, bin) => Math.ceil(((bin + 1) * length) / count) - start);
  const width = lengths.reduce((a, b) => Math.max(a, b));
  const positions = starts.map((start, bin) =>
    range(0, width).map((offset) => start + Math.min(offset, lengths[bin] - 1)),
  );
  return { positions: tensor(positions, { dtype: 'i32' }), lengths: tensor(lengths, 'i32'), width };
}

function namedBins(length: Size, count: Size): Bins {
  checkProduct('adaptive pooling', plus(length, 1), count);
  const edges = arange(count, 'i32').mul(length);
  const starts = edges.floorDiv(count);
  const lengths = edges
    .add(minus(plus(length, count), 1))
    .floorDiv(count)
    .sub(starts);
  const width = plus(ceilDiv(length, count), 1);
  const offsets = arange(width, 'i32').minimum(lengths.sub(1).unsqueeze(1));
  return { positions: offsets.add(starts.unsqueeze(1)), lengths, width };
}

/** The window that gives `size`, if the lengths divide. */
function evenWindow(x: Tensor, size: readonly number[]): number[] | undefined {
  const window = size.map((count, axis) => exactQuotient(x.shape[axis + 2], count));
  return window.every((length) => length !== undefined) ? window : undefined;
}

export function adaptiveMaxPool(x: Tensor, lengths: PerAxis): Tensor {
  const size = lengthsFor('adaptiveMaxPool', x, 'size', lengths);
  return sizeDependent(() => maxOfBins(x, size));
}

function maxOfBins(x: Tensor, size: number[]): Tensor {
  if (size.every((count) => count === 1)) return globalMaxPool(x);
  const window = evenWindow(x, size);
  if (window) return maxPool(x, window);
  const bins = size.map((count, axis) => binsOf(x.shape[axis + 2], count));
  const spread = bins.reduce((y, bin, axis) => y.take(bin.positions.reshape([-1]), axis + 2), x);
  const widths = bins.map((bin) => bin.width);
  return maxPool(spread, widths);
}

export function adaptiveMeanPool(x: Tensor, lengths: PerAxis): Tensor {
  const size = lengthsFor('adaptiveMeanPool', x, 'size', lengths);
  return sizeDependent(() => meanOfBins(x, size));
}

function meanOfBins(x: Tensor, size: number[]): Tensor {
  if (size.every((count) => count === 1)) return globalMeanPool(x);
  const window = evenWindow(x, size);
  if (window) return meanPool(x, window);
  return widenedComposite('adaptiveMeanPool', { size }, [x], (x) =>
    size.reduce((y, count, axis) => binMeans(y, axis + 2, count), x),
  );
}

function binMeans(x: Tensor, axis: number, count: number): Tensor {
  const { positions, lengths, width } = binsOf(x.shape[axis], count);
  const trailing = x.shape.slice(axis + 1).map(() => 1);
  const counts = lengths.cast(x.dtype).reshape([count, ...trailing]);
  const offsets = arange(width, x.dtype).reshape([width, ...trailing]);
  const inside = offsets.lt(counts.unsqueeze(1));
  return where(inside, x.take(positions, axis), 0)
    .sum(axis + 1)
    .div(counts);
}
