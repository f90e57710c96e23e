import { ones, stopGradient, type Tensor, zeros } from '../../tracer/index.ts';
import {
  demandAtMost,
  fuse,
  isFloat,
  isNarrow,
  markState,
  minus,
  sizeOf,
} from '../../tracer/internal.ts';
import { checkFraction, checkOptions, checkSizes } from '../arguments.ts';
import { momentsOf, normalise } from '../functional/normalise.ts';
import { shareOf, widen, widenedComposite } from '../functional/precision.ts';
import { alongChannels, spatialAxes, spatialCount } from '../functional/window.ts';
import { checkChannels, misfit } from '../misfit.ts';
import { activated, optional } from './affine.ts';
import { Norm, normOptions, type NormOptions } from './norm.ts';

export interface ChannelNormOptions extends NormOptions {
  /** The share of each batch in the running statistics: 0.1 unless given. */
  readonly momentum?: number;
  /** Whether to keep running statistics, and infer with them. */
  readonly trackStats?: boolean;
}

/** What the layers that keep running statistics of each channel share. */
abstract class ChannelNorm extends Norm {
  /** Undefined with `trackStats: false`, as is `runningVar`. */
  runningMean: Tensor;
  runningVar: Tensor;
  channels: number;
  momentum: number;

  constructor(channels: number, options: ChannelNormOptions, byDefault: boolean) {
    const { name } = new.target;
    checkSizes(`new ${name}(channels)`, { channels });
    checkOptions(name, options, [...normOptions, 'momentum', 'trackStats']);
    const { momentum = 0.1, affine = byDefault, trackStats = byDefault } = options;
    checkFraction(name, 'momentum', momentum);
    super([channels], { ...options, affine });
    this.runningMean = optional(trackStats, () => markState(zeros([channels])));
    this.runningVar = optional(trackStats, () => markState(ones([channels])));
    this.channels = channels;
    this.momentum = momentum;
  }

  override trainableFields(): readonly string[] {
    return Object.keys(this).filter((field) => field !== 'runningMean' && field !== 'runningVar');
  }

  override describe(): string {
    return `${super.describe()} ${this.channels}`;
  }
}

/**
 * Normalises each channel of `[N, channels, ...spatial]` over the batch. It infers with the running
 * statistics that it gathers in training.
 */
export class BatchNorm extends ChannelNorm {
  constructor(channels: number, options: ChannelNormOptions = {}) {
    super(channels, options, true);
  }

  forward(x: Tensor): Tensor {
    checkChannels(this.describe(), x, { channels: this.channels });
    return normaliseChannels(this, 'batchNormTraining', x, [0, ...spatialAxes(x)]);
  }
}

/** Normalises each channel of each example. By default it has no weights and tracks nothing. */
export class InstanceNorm extends ChannelNorm {
  constructor(channels: number, options: ChannelNormOptions = {}) {
    super(channels, options, false);
  }

  forward(x: Tensor): Tensor {
    checkChannels(this.describe(), x, { channels: this.channels });
    spatialCount(this.describe(), x);
    return normaliseChannels(this, 'instanceNorm', x, spatialAxes(x));
  }
}

function normaliseChannels(layer: ChannelNorm, name: string, x: Tensor, axes: number[]): Tensor {
  const { weight, bias, eps, activation } = layer;
  const tracks = layer.runningMean !== undefined;
  if (tracks && !layer.isTraining()) return activated(activation, () => infer(layer, x));
  const count = sizeOf(axes.map((axis) => x.shape[axis]));
  demandAtMost(2, count, () => {
    const fix = axes.includes(0)
      ? 'Use a larger batch, drop a last batch of one with `partial: false`, or use `testMode`.'
      : 'Give it a larger input, or use GroupNorm.';
    return misfit(layer.describe(), x, 'training needs more than one value per channel', fix);
  });
  const body = (x: Tensor, ...affine: Tensor[]): Tensor => {
    const aligned = affine.map((vector) => alongChannels(vector, x));
    return normalise(x, aligned, { axes, eps, centred: true });
  };
  return activated(activation, () =>
    fuse(() => {
      if (tracks) track(layer, x, axes, count);
      return widenedComposite(name, { eps }, [x, weight, bias], body);
    }),
  );
}

/** The moments are spelt as `normalise` spells them, so the compiler computes them once. */
function track(layer: ChannelNorm, x: Tensor, axes: number[], count: number): void {
  const [mean, variance] = momentsOf(widen(x), axes).map((moment) =>
    stopGradient(moment).reshape([-1, layer.channels]).mean(0),
  );
  const blend = (running: Tensor, fresh: Tensor): void => {
    const blended = widen(running)
      .mul(1 - layer.momentum)
      .add(fresh.mul(layer.momentum));
    running.assign(blended.cast(running.dtype));
  };
  blend(layer.runningMean, mean);
  blend(layer.runningVar, variance.mul(shareOf(count, minus(count, 1), variance)));
}

function infer(layer: ChannelNorm, x: Tensor): Tensor {
  const { runningMean, runningVar, eps } = layer;
  // The statistics of a narrow layer are wide, and must not widen its result.
  const own =
    layer.weight?.dtype ??
    (isNarrow(x.dtype) && runningMean.dtype === 'f32' ? x.dtype : runningMean.dtype);
  const weight = layer.weight ?? ones(runningMean.shape, own);
  const bias = layer.bias ?? zeros(runningMean.shape, own);
  const operands = [x, weight, bias, runningMean, runningVar];
  const y = widenedComposite('batchNorm', { eps }, operands, (x, ...vectors) => {
    const [weight, bias, mean, variance] = vectors.map((vector) => alongChannels(vector, x));
    return x.sub(mean).mul(variance.add(eps).rsqrt().mul(weight)).add(bias);
  });
  return isNarrow(own) && (x.dtype === own || !isFloat(x.dtype)) ? y.cast(own) : y;
}
