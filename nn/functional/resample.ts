import { arange, type DType, tensor, type Tensor } from '../../tracer/index.ts';
import {
  composite,
  describe,
  exactQuotient,
  floorDiv,
  greater,
  isFixed,
  isFixedShape,
  isStandIn,
  minus,
  plus,
  range,
  type Size,
  sizeDependent,
  times,
} from '../../tracer/internal.ts';
import { checkChoice, checkOptions, checkSizes } from '../arguments.ts';
import { checkChannels, checkTensor, misfit } from '../misfit.ts';
import { type Params, widenedComposite } from './precision.ts';
import { checkProduct, perAxis, type PerAxis, spatialCount } from './window.ts';

export interface UpsampleOptions {
  /** The factor for each length, which may be a fraction. Give this or `size`. */
  readonly scale?: PerAxis;
  /** The spatial lengths of the result. */
  readonly size?: PerAxis;
  /** `'nearest'` unless given. The other three are one mode, whatever the number of axes. */
  readonly mode?: 'nearest' | 'linear' | 'bilinear' | 'trilinear';
  /** Whether linear modes line up the centres of the corner elements, instead of their edges. */
  readonly alignCorners?: boolean;
}

export function checkUpsampleOptions(name: string, options: UpsampleOptions): void {
  checkOptions(name, options, ['scale', 'size', 'mode', 'alignCorners']);
  const { scale, size, mode = 'nearest' } = options;
  checkChoice(name, 'mode', mode, ['nearest', 'linear', 'bilinear', 'trilinear']);
  if ((scale === undefined) === (size === undefined)) {
    throw new TypeError(`${name} needs either a scale or a size, as in { scale: 2 }.`);
  }
  if (![scale ?? 1].flat().every((factor) => Number.isFinite(factor) && factor > 0)) {
    throw new RangeError(`${name}: scale must be positive, not ${describe(scale)}.`);
  }
}

/** A new length for an axis, where `from` old elements make `to` new ones. */
interface Resizing {
  readonly axis: number;
  readonly length: number;
  readonly from: number;
  readonly to: number;
}

/** Resizes the spatial axes of `[N, C, ...spatial]`, as PyTorch's `interpolate` does. */
export function upsample(x: Tensor, options: UpsampleOptions): Tensor {
  checkUpsampleOptions('upsample', options);
  const resizings = resizingsOf(x, options);
  const { mode = 'nearest', alignCorners = false } = options;
  const size = resizings.map(({ length }) => length);
  // An exporter cannot express a fractional scale by the size alone, so that case has no name.
  const isExact = resizings.every(
    ({ axis, length, from, to }) => times(length, from) === times(x.shape[axis], to),
  );
  const scale = resizings.map(({ from, to }) => exactQuotient(to, from) ?? NaN);
  const target: Params = options.scale && scale.every(Number.isInteger) ? { scale } : { size };
  const name = isExact ? 'upsample' : 'resample';
  if (mode === 'nearest') {
    const body = (x: Tensor): Tensor => resizings.reduce(resizeNearest, x);
    return sizeDependent(() => composite(name, { mode, alignCorners: false, ...target }, body)(x));
  }
  return sizeDependent(() =>
    widenedComposite(name, { mode: 'linear', alignCorners, ...target }, [x], (x) =>
      resizings.reduce((y, resizing) => resizeLinear(y, resizing, alignCorners), x),
    ),
  );
}

function resizingsOf(x: Tensor, { scale = 1, size }: UpsampleOptions): Resizing[] {
  checkTensor('upsample', x);
  const given = size ?? scale;
  const spatial =
    typeof given === 'number' || isStandIn(given) ? spatialCount('upsample', x) : given.length;
  checkChannels('upsample', x, { spatial });
  const sizes = size === undefined ? undefined : perAxis('upsample', 'size', size, spatial);
  return x.shape.slice(2).map((old, i) => {
    if (sizes) return { axis: i + 2, length: sizes[i], from: old, to: sizes[i] };
    const factor = typeof scale === 'number' ? scale : scale[i];
    if (isFixed(old)) return { axis: i + 2, length: Math.floor(old * factor), from: 1, to: factor };
    const from = range(0, 11)
      .map((bits) => 2 ** bits)
      .find((power) => Number.isInteger(factor * power));
    if (from)
      return {
        axis: i + 2,
        length: floorDiv(times(old, factor * from), from),
        from,
        to: factor * from,
      };
    const fix = 'Give a size, as in { size: dim.floorDiv(dim.mul(n, 7), 10) }.';
    throw misfit(
      'upsample',
      x,
      `floats do not hold a scale of ${factor} exactly, as a named axis needs`,
      fix,
    );
  });
}

function resizeNearest(x: Tensor, { axis, length, from, to }: Resizing): Tensor {
  const factor = exactQuotient(to, from);
  if (factor !== undefined) {
    // A view, whose gradient is a plain sum.
    const repeated = x.unsqueeze(axis + 1);
    const copies = repeated.broadcastTo(repeated.shape.with(axis + 1, factor));
    return copies.reshape(x.shape.with(axis, length));
  }
  if (!isFixedShape([length, from])) {
    checkProduct('upsample', length, from);
    return x.take(arange(length, 'i32').mul(from).floorDiv(to), axis);
  }
  const sources = range(0, length).map((i) => Math.floor((i * from) / to));
  return x.take(tensor(sources, { dtype: 'i32' }), axis);
}

function resizeLinear(x: Tensor, resizing: Resizing, alignCorners: boolean): Tensor {
  const { axis, length } = resizing;
  const locate = isFixedShape([length, x.shape[axis]]) ? fixedSources : namedSources;
  const [floors, ceilings, fractions] = locate(
    resizing,
    minus(x.shape[axis], 1),
    alignCorners,
    x.dtype,
  );
  const [below, above] = [x.take(floors, axis), x.take(ceilings, axis)];
  return below.add(
    above.sub(below).mul(fractions.reshape([length, ...x.shape.slice(axis + 1).map(() => 1)])),
  );
}

/** The old positions on either side of each new element, and how far it is from the first. */
function fixedSources(
  { length, from, to }: Resizing,
  last: number,
  alignCorners: boolean,
  dtype: DType,
): Tensor[] {
  const sources = range(0, length).map((i) =>
    alignCorners
      ? (i * last) / Math.max(length - 1, 1)
      : Math.min(Math.max(((i + 0.5) * from) / to - 0.5, 0), last),
  );
  const sides = [Math.floor, Math.ceil].map((round) => tensor(sources.map(round), 'i32'));
  return [
    ...sides,
    tensor(
      sources.map((source) => source % 1),
      dtype,
    ),
  ];
}

/** The same as exact fractions, since not every device has f64. */
function namedSources(
  { length, from, to }: Resizing,
  last: Size,
  alignCorners: boolean,
  dtype: DType,
): Tensor[] {
  const parts = alignCorners ? greater(minus(length, 1), 1) : times(2, to);
  checkProduct('upsample', plus(last, 1), parts);
  const steps = arange(length, 'i32');
  const sources = alignCorners
    ? steps.mul(last)
    : steps.mul(2).add(1).mul(from).sub(to).clip(0, times(last, parts));
  const [floors, rests] = [sources.floorDiv(parts), sources.mod(parts)];
  return [floors, floors.add(rests.minimum(1)), rests.cast(dtype).div(parts)];
}

/** Trades channels for resolution: `[N, C * factor², H, W]` to `[N, C, H * factor, W * factor]`. */
export function pixelShuffle(x: Tensor, factor: number): Tensor {
  checkTensor('pixelShuffle', x);
  checkSizes('pixelShuffle', { factor });
  const spatial = spatialCount('pixelShuffle', x);
  const [batch, channels, ...lengths] = x.shape;
  const block = factor ** spatial;
  if (channels % block !== 0) {
    throw misfit('pixelShuffle', x, `its channels, on axis 1, must be a multiple of ${block}`);
  }
  const interleaved = range(0, spatial).flatMap((i) => [2 + spatial + i, 2 + i]);
  const body = (x: Tensor): Tensor =>
    x
      .reshape([batch, channels / block, ...lengths.map(() => factor), ...lengths])
      .transpose([0, 1, ...interleaved])
      .reshape([batch, channels / block, ...lengths.map((length) => times(length, factor))]);
  return composite('pixelShuffle', { factor }, body)(x);
}
