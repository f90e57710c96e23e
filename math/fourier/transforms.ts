import { type Tensor, tensor, vjp, zeros } from '../../tracer/index.ts';
import {
  checkOptions,
  demandAtMost,
  describe,
  windows,
  isFixed,
  isTensor,
  range,
  recordedOnce,
  sameShape,
} from '../../tracer/internal.ts';
import { asReals, misshapen } from '../operands.ts';
import { type Complex, dft } from './dft.ts';

/** The parts of a signal, in one dtype. A tensor alone is real. */
function partsOf(name: string, z: Tensor | readonly Tensor[]): Tensor[] {
  if (!isTensor(z) && !(Array.isArray(z) && z.length === 2))
    throw new TypeError(`${name}: takes a pair [re, im] of tensors, not ${describe(z)}.`);
  const parts = asReals(name, ...(isTensor(z) ? [z] : z));
  const length = parts[0].shape.at(-1);
  if (!parts.every(({ shape }) => sameShape(shape, parts[0].shape)))
    throw misshapen(name, 'two parts of one shape', ...parts);
  if (!length || !isFixed(length))
    throw misshapen(name, 'a last axis whose length is a number from 1', parts[0]);
  return parts;
}

function checkLength(name: string, option: string, value: number): void {
  if (!Number.isInteger(value) || value < 1)
    throw new RangeError(
      `${name}: ${option} must be a whole number from 1, not ${describe(value)}.`,
    );
}

const lengthOf = (x: Tensor): number => x.shape.at(-1)!;
const halfOf = (length: number): number => Math.floor(length / 2) + 1;

const forward = (re: Tensor, im?: Tensor): Complex => dft([re, im], lengthOf(re));
const ofReals = (x: Tensor): Complex => dft([x], halfOf(lengthOf(x)));

function backward(re: Tensor, im?: Tensor): Complex {
  const [real, imaginary] = forward(re, im?.neg());
  return [real.div(lengthOf(re)), imaginary.div(-lengthOf(re))];
}

/** The discrete Fourier transform along the last axis, of any length. */
export function fft(z: readonly Tensor[] | Tensor): Complex {
  return recordedOnce('fft', {}, forward, partsOf('fft', z)) as Complex;
}

/** The inverse of `fft`, which divides by the length. */
export function ifft(z: readonly Tensor[] | Tensor): Complex {
  return recordedOnce('ifft', {}, backward, partsOf('ifft', z)) as Complex;
}

/** The first `floor(n / 2) + 1` terms of a real signal's transform. The others mirror them. */
export function rfft(x: Tensor): Complex {
  return recordedOnce('rfft', {}, ofReals, partsOf('rfft', asReals('rfft', x)[0])) as Complex;
}

/** The transpose of `rfft`, with each term counted for its mirror image too. */
function toReals(shaped: Tensor, re: Tensor, im: Tensor = zeros(re.shape, re.dtype)): Tensor[] {
  const [length, terms] = [lengthOf(shaped), halfOf(lengthOf(shaped))];
  const weights = tensor(
    range(0, terms).map((k) => (k === 0 || 2 * k === length ? 1 : 2) / length),
    re.dtype,
  );
  const widths = range(0, re.rank).map((axis) => [0, axis === re.rank - 1 ? terms : 0]);
  const [real, imaginary] = [re, im].map((part) =>
    part
      .pad(widths)
      .slice(...widths.slice(1).map(() => null), [0, terms])
      .mul(weights),
  );
  return [vjp(ofReals, shaped)[1]([real, imaginary])];
}

/** The real signal of that length whose `rfft` is `z`. As in NumPy, terms are dropped or zeros added to fit. */
export function irfft(z: readonly Tensor[] | Tensor, length?: number): Tensor {
  const parts = partsOf('irfft', z);
  const wanted = length ?? 2 * (lengthOf(parts[0]) - 1);
  checkLength('irfft', 'length', wanted);
  return recordedOnce('irfft', {}, toReals, [
    zeros(parts[0].shape.with(-1, wanted), parts[0].dtype),
    ...parts,
  ])[0];
}

export interface StftOptions {
  /** Samples in a frame. */
  readonly size: number;
  /** From the start of one frame to the next: a quarter of `size` unless given. */
  readonly hop?: number;
  /** `[size]`: the periodic Hann window unless given. */
  readonly window?: Tensor;
}

/** The `rfft` of each windowed frame that lies wholly within the signal: `[..., frames, floor(size / 2) + 1]`. */
export function stft(x: Tensor, options: StftOptions): Complex {
  checkOptions('stft', options ?? {}, ['size', 'hop', 'window']);
  const { size, hop = Math.ceil(size / 4) } = options ?? {};
  checkLength('stft', 'size', size);
  checkLength('stft', 'hop', hop);
  const [signal, given] = asReals('stft', x, ...(options.window ? [options.window] : []));
  const window =
    given ??
    tensor(
      range(0, size).map((i) => Math.sin((Math.PI * i) / size) ** 2),
      signal.dtype,
    );
  if (!sameShape(window.shape, [size])) throw misshapen('stft', `a window of [${size}]`, window);
  demandAtMost(size, signal.shape.at(-1) ?? 0, () =>
    misshapen('stft', `at least ${size} samples on the last axis`, signal),
  );
  const sliding = { axes: [signal.rank - 1], window: [size], stride: [hop], dilation: [1] };
  return rfft(windows('stft', signal, sliding).mul(window));
}
