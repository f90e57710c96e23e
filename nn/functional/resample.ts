import { tensor, type Tensor } from '../../tracer/index.ts';
import { composite, describe, range } from '../../tracer/internal.ts';
import { checkChoice, checkOptions, checkSizes } from '../arguments.ts';
import { checkChannels, checkTensor, misfit } from '../misfit.ts';
import { widenedComposite, type Params } from './precision.ts';
import { perAxis, spatialCount, type PerAxis } from './window.ts';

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
    ({ axis, length, from, to }) => length * from === x.shape[axis] * to,
  );
  const scale = resizings.map(({ from, to }) => to / from);
  const target: Params = options.scale && scale.every(Number.isInteger) ? { scale } : { size };
  const name = isExact ? 'upsample' : 'resample';
  if (mode === 'nearest') {
    const body = (x: Tensor): Tensor => resizings.reduce(resizeNearest, x);
    return composite(name, { mode, alignCorners: false, ...target }, body)(x);
  }
  return widenedComposite(name, { mode: 'linear', alignCorners, ...target }, [x], (x) =>
    resizings.reduce((y, resizing) => resizeLinear(y, resizing, alignCorners), x),
  );
}

function resizingsOf(x: Tensor, { scale = 1, size }: UpsampleOptions): Resizing[] {
  checkTensor('upsample', x);
  const given = size ?? scale;
  const spatial = typeof given === 'number' ? spatialCount('upsample', x) : given.length;
  checkChannels('upsample', x, { spatial });
  const sizes = size === undefined ? undefined : perAxis('upsample', 'size', size, spatial);
  return x.shape.slice(2).map((old, i) => {
    if (sizes) return { axis: i + 2, length: sizes[i], from: old, to: sizes[i] };
    const factor = typeof scale === 'number' ? scale : scale[i];
    return { axis: i + 2, length: Math.floor(old * factor), from: 1, to: factor };
  });
}

function resizeNearest(x: Tensor, { axis, length, from, to }: Resizing): Tensor {
  if (Number.isInteger(to / from)) {
    // A view, whose gradient is a plain sum.
    const repeated = x.unsqueeze(axis + 1);
    const copies = repeated.broadcastTo(repeated.shape.with(axis + 1, to / from));
    return copies.reshape(x.shape.with(axis, length));
  }
  const sources = range(0, length).map((i) => Math.floor((i * from) / to));
  return x.take(tensor(sources, { dtype: 'i32' }), axis);
}

function resizeLinear(x: Tensor, resizing: Resizing, alignCorners: boolean): Tensor {
  const { axis, length, from, to } = resizing;
  const last = x.shape[axis] - 1;
  const sources = range(0, length).map((i) =>
    alignCorners
      ? (i * last) / Math.max(length - 1, 1)
      : Math.min(Math.max(((i + 0.5) * from) / to - 0.5, 0), last),
  );
  const [below, above] = [Math.floor, Math.ceil].map((round) =>
    x.take(tensor(sources.map(round), { dtype: 'i32' }), axis),
  );
  const shape = [length, ...x.shape.slice(axis + 1).map(() => 1)];
  const fractions = sources.map((source) => source % 1);
  return below.add(above.sub(below).mul(tensor(fractions, { shape, dtype: x.dtype })));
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
      .reshape([batch, channels / block, ...lengths.map((length) => length * factor)]);
  return composite('pixelShuffle', { factor }, body)(x);
}
