import type { Tensor } from '../../tracer/index.ts';
import {
  composite,
  demandAtMost,
  describe,
  divides,
  emit,
  minus,
  plus,
  sameShape,
  times,
  total,
} from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import { checkChannels, checkTensor, misfit } from '../misfit.ts';
import { asFloats } from './precision.ts';
import {
  alongChannels,
  explicitPadding,
  extentsOf,
  perAxis,
  type PerAxis,
  type Sliding,
  slidingOver,
  splitPadding,
  type WindowOptions,
} from './window.ts';

export interface ConvOptions extends WindowOptions {
  /** Splits the channels into this many independent convolutions. */
  readonly groups?: number;
  /** One value for each output channel. */
  readonly bias?: Tensor;
}

export interface ConvTransposeOptions extends ConvOptions {
  /** Elements added at the end of each spatial axis of the result. */
  readonly outputPad?: PerAxis;
}

const convOptions = ['stride', 'pad', 'dilation', 'groups', 'bias'];

/** Cross-correlates `[N, in, ...spatial]` with a weight `[out, in / groups, ...kernel]`. */
export function conv(x: Tensor, weight: Tensor, options: ConvOptions = {}): Tensor {
  checkOptions('conv', options, convOptions);
  const { groups = 1, bias } = options;
  checkWeight('conv', weight, groups);
  const [outputs, inputs, ...kernel] = weight.shape;
  checkChannels('conv', x, { channels: times(inputs, groups), spatial: kernel.length });
  checkBias('conv', bias, outputs);
  const attrs = { ...slidingOver('conv', x, kernel, options), groups };
  const body = (...[x, weight, bias]: Tensor[]): Tensor =>
    addBias(
      emit('conv', [x, weight], (b, operands) => b.op('conv', operands, attrs)),
      bias,
    );
  return composite('conv', attrs, body)(...asFloats('conv', [x, weight, bias]));
}

/**
 * The transpose of `conv`, with a weight `[in, out / groups, ...kernel]`. Here `pad` trims the
 * result, and `'same'` makes each length the input's times the stride.
 */
export function convTranspose(
  x: Tensor,
  weight: Tensor,
  options: ConvTransposeOptions = {},
): Tensor {
  const name = 'convTranspose';
  checkOptions(name, options, [...convOptions, 'outputPad']);
  const { groups = 1, bias } = options;
  checkWeight(name, weight, groups);
  const [inputs, outputs, ...kernel] = weight.shape;
  checkChannels(name, x, { channels: inputs, spatial: kernel.length });
  checkBias(name, bias, times(outputs, groups));
  const { outputPad, size, ...sliding } = transposedSliding(x, kernel, options);
  // A whole stride of output padding is the room of one more input element, which is zero.
  const room = outputPad.map((extra, axis): [number, number] => [
    0,
    Math.floor(extra / sliding.stride[axis]),
  ]);
  const body = (...[x, weight, bias]: Tensor[]): Tensor => {
    const padded = room.some(([, after]) => after > 0) ? x.pad([[0, 0], [0, 0], ...room]) : x;
    const attrs = { ...sliding, groups, size };
    return addBias(
      emit(name, [padded, weight], (b, operands) => b.op(name, operands, attrs)),
      bias,
    );
  };
  const params = { ...sliding, groups, outputPad };
  return composite(name, params, body)(...asFloats(name, [x, weight, bias]));
}

function transposedSliding(
  x: Tensor,
  kernel: readonly number[],
  options: ConvTransposeOptions,
): Sliding & { outputPad: number[]; size: number[] } {
  const name = 'convTranspose';
  const stride = perAxis(name, 'stride', options.stride ?? 1, kernel.length);
  const dilation = perAxis(name, 'dilation', options.dilation ?? 1, kernel.length);
  const asked = perAxis(name, 'outputPad', options.outputPad ?? 0, kernel.length, 0);
  const extents = extentsOf(kernel, dilation);
  const overhang = extents.map((extent, axis) => plus(extent, asked[axis] - stride[axis]));
  const pad =
    options.pad === 'same'
      ? overhang.map((length) => splitPadding(Math.max(length, 0)))
      : explicitPadding(name, options.pad ?? 0, kernel.length);
  // A kernel shorter than its stride leaves 'same' a gap to fill.
  const outputPad = asked.map((extra, axis) =>
    options.pad === 'same' ? extra + Math.max(-overhang[axis], 0) : extra,
  );
  const size = pad.map(([before, after], axis) =>
    total([
      times(minus(x.shape[axis + 2], 1), stride[axis]),
      extents[axis],
      outputPad[axis] - before - after,
    ]),
  );
  const fault = (): Error =>
    misfit(name, x, `its result would have the lengths ${describe(size)}`, 'Use less padding.');
  for (const length of size) demandAtMost(1, length, fault);
  return { stride, dilation, pad, outputPad, size };
}

function checkWeight(name: string, weight: Tensor, groups: number): void {
  checkTensor(name, weight);
  checkSizes(name, { groups });
  if (weight.rank < 3 || weight.rank > 5) {
    throw misfit(name, weight, 'a weight has two axes of channels, then 1 to 3 of the kernel');
  }
  if (!divides(groups, weight.shape[0])) {
    throw misfit(name, weight, `the first axis of a weight must divide into ${groups} groups`);
  }
}

function checkBias(name: string, bias: Tensor | undefined, channels: number): void {
  if (bias === undefined) return;
  checkTensor(name, bias);
  if (!sameShape(bias.shape, [channels]))
    throw misfit(name, bias, `its bias must be [${channels}]`);
}

function addBias(y: Tensor, bias: Tensor | undefined): Tensor {
  return bias ? y.add(alongChannels(bias, y)) : y;
}
