import type { Shape, Tensor } from '../../tracer/index.ts';
import { describe } from '../../tracer/internal.ts';
import { checkOptions, checkSizes } from '../arguments.ts';
import { conv, convTranspose } from '../functional/conv.ts';
import { checkWindowOptions, perAxis } from '../functional/window.ts';
import type { Pad, PerAxis, WindowOptions } from '../functional/window.ts';
import { checkChannels } from '../misfit.ts';
import { activated, Affine, affineOptions, type AffineOptions } from './affine.ts';

export interface ConvLayerOptions extends AffineOptions, WindowOptions {
  /** Splits the channels into this many independent convolutions. */
  readonly groups?: number;
}

export interface ConvTransposeLayerOptions extends ConvLayerOptions {
  /** Elements added at the end of each spatial axis of the result. */
  readonly outputPad?: PerAxis;
}

const slidingOptions = [...affineOptions, 'stride', 'pad', 'dilation'];

/** Checks a constructor's arguments, and gives the kernel's lengths. */
function checkedKernel(
  name: string,
  kernel: PerAxis,
  channels: { inputs: number; outputs: number },
  options: ConvLayerOptions,
): number[] {
  const usage = `new ${name}(kernel, inputs, outputs)`;
  const { groups = 1 } = options;
  checkSizes(usage, { ...channels, groups });
  const count = Array.isArray(kernel) ? kernel.length : 2;
  if (count < 1 || count > 3) {
    throw new RangeError(`${usage}: a kernel has 1 to 3 lengths, not ${describe(kernel)}.`);
  }
  if (channels.inputs % groups !== 0 || channels.outputs % groups !== 0) {
    throw new RangeError(
      `${usage}: ${channels.inputs} inputs and ${channels.outputs} outputs must both divide into ${groups} groups.`,
    );
  }
  checkWindowOptions(name, options, count);
  return perAxis(usage, 'kernel', kernel, count);
}

/** What a convolution and its transpose share. */
abstract class Convolution extends Affine {
  stride: PerAxis;
  pad: Pad;
  dilation: PerAxis;
  groups: number;

  constructor(weightShape: Shape, outputs: number, options: ConvLayerOptions) {
    super(weightShape, [outputs], options);
    this.stride = options.stride ?? 1;
    this.pad = options.pad ?? 0;
    this.dilation = options.dilation ?? 1;
    this.groups = options.groups ?? 1;
  }
}

/**
 * Convolution of `[N, inputs, ...spatial]`, with a weight `[outputs, inputs / groups, ...kernel]`.
 * The kernel has a length for each of 1 to 3 spatial axes; a single number means a square.
 */
export class Conv extends Convolution {
  constructor(kernel: PerAxis, inputs: number, outputs: number, options: ConvLayerOptions = {}) {
    checkOptions('Conv', options, [...slidingOptions, 'groups']);
    const lengths = checkedKernel(new.target.name, kernel, { inputs, outputs }, options);
    super([outputs, inputs / (options.groups ?? 1), ...lengths], outputs, options);
  }

  forward(x: Tensor): Tensor {
    const { weight, bias, stride, pad, dilation, groups } = this;
    const channels = weight.shape[1] * groups;
    checkChannels(this.describe(), x, { channels, spatial: weight.rank - 2 });
    return activated(this.activation, () =>
      conv(x, weight, { bias, stride, pad, dilation, groups }),
    );
  }

  override describe(): string {
    const [outputs, inputs, ...kernel] = this.weight.shape;
    return `${super.describe()} ${kernel.join('×')}, ${inputs * this.groups} → ${outputs}`;
  }
}

/** A convolution of each channel by itself. `outputs` is a multiple of `inputs`. */
export class DepthwiseConv extends Conv {
  constructor(kernel: PerAxis, inputs: number, options?: Omit<ConvLayerOptions, 'groups'>);
  constructor(
    kernel: PerAxis,
    inputs: number,
    outputs: number,
    options?: Omit<ConvLayerOptions, 'groups'>,
  );
  constructor(kernel: PerAxis, inputs: number, third?: number | object, fourth: object = {}) {
    const [outputs, options] = typeof third === 'number' ? [third, fourth] : [inputs, third ?? {}];
    checkOptions('DepthwiseConv', options, slidingOptions);
    super(kernel, inputs, outputs, { ...options, groups: inputs });
  }
}

/**
 * The transpose of `Conv`, with a weight `[inputs, outputs / groups, ...kernel]`. Here `pad` trims
 * the result, and `'same'` makes each length the input's times the stride.
 */
export class ConvTranspose extends Convolution {
  outputPad: PerAxis;

  constructor(
    kernel: PerAxis,
    inputs: number,
    outputs: number,
    options: ConvTransposeLayerOptions = {},
  ) {
    checkOptions('ConvTranspose', options, [...slidingOptions, 'groups', 'outputPad']);
    const lengths = checkedKernel('ConvTranspose', kernel, { inputs, outputs }, options);
    super([inputs, outputs / (options.groups ?? 1), ...lengths], outputs, options);
    this.outputPad = perAxis(
      'ConvTranspose',
      'outputPad',
      options.outputPad ?? 0,
      lengths.length,
      0,
    );
  }

  forward(x: Tensor): Tensor {
    const { weight, bias, stride, pad, dilation, groups, outputPad } = this;
    checkChannels(this.describe(), x, { channels: weight.shape[0], spatial: weight.rank - 2 });
    return activated(this.activation, () =>
      convTranspose(x, weight, { bias, stride, pad, dilation, groups, outputPad }),
    );
  }

  override describe(): string {
    const [inputs, outputs, ...kernel] = this.weight.shape;
    return `${super.describe()} ${kernel.join('×')}, ${inputs} → ${outputs * this.groups}`;
  }
}
