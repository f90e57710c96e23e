import { axesOf, omit, range } from '../../../ir/shapes.ts';
import { formatType, sameShape, sizeOf } from '../../../ir/types.ts';
import { momentsOf, normalise, scaleAndShift } from '../../../nn/functional/normalise.ts';
import { widen, widenedComposite } from '../../../nn/functional/precision.ts';
import { alongChannels } from '../../../nn/functional/window.ts';
import { minus } from '../../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../../ir/sizes/demands.ts';
import { norm } from '../../../math/index.ts';
import { stopGradient, type Tensor, where } from '../../../tracer/index.ts';
import { isState } from '../../../tracer/internal.ts';
import { OnnxError } from '../../errors.ts';
import { crop } from './shapes.ts';
import type { Call, Operator, Operators } from '../call.ts';

function epsilonOf(node: Call): number {
  return node.number('epsilon', 1e-5);
}

/** The `count` inputs after `x`, each of which must have `length` elements. */
function vectorsOf(node: Call, count: number, length: number): Tensor[] {
  const [x, ...vectors] = node.inputs(1 + count);
  const misfit = vectors.find(({ shape }) => !sameShape(shape, [length]));
  if (misfit)
    node.fail(`it has an input ${formatType(misfit)} where ${formatType(x)} needs [${length}].`);
  return vectors;
}

const batchNorm: Operator = (node) => {
  const { x } = node;
  // Before opset 9, each element of an example may have statistics of its own.
  const isSpatial = node.flag('spatial', true);
  const rows =
    x.rank === 1
      ? x.unsqueeze(1)
      : isSpatial
        ? x
        : x.reshape([x.shape[0], sizeOf(x.shape.slice(1))]);
  const eps = epsilonOf(node);
  const [scale, bias, mean, variance] = isSpatial
    ? vectorsOf(node, 4, rows.shape[1])
    : node
        .inputs(5)
        .slice(1)
        .map((each) => each.reshape([rows.shape[1]]));
  const withStatistics = (statistics: Tensor[]): Tensor =>
    widenedComposite('batchNorm', { eps }, [rows, scale, bias, ...statistics], (v, ...vectors) => {
      const [weight, shift, centre, spread] = vectors.map((vector) => alongChannels(vector, v));
      return scaleAndShift(v.sub(centre), spread.add(eps).rsqrt().mul(weight), shift);
    })
      .cast(x.dtype)
      .reshape(x.shape);
  // Before opset 14, asking for the statistics is what selects training.
  const tracks = node.context.isTraining && isState(mean) && isState(variance);
  if (!tracks && !node.flag('training_mode', node.opset < 14 && node.outputCount > 1))
    return withStatistics([mean, variance]);

  const moments = momentsOf(widen(rows), omit(axesOf(rows.shape), [1])).map((moment) =>
    moment.reshape([-1]),
  );
  const momentum = node.number('momentum', 0.9);
  const blended = (old: Tensor, fresh: Tensor): Tensor =>
    old
      .mul(momentum)
      .add(stopGradient(fresh).mul(1 - momentum))
      .cast(old.dtype);
  const running = [mean, variance].map((old, i) => blended(old, moments[i]));
  if (tracks) {
    // As in PyTorch and our own layer, the variance that is kept is the unbiased one.
    const count = sizeOf(omit(rows.shape, [1]));
    demandAtMost(
      2,
      count,
      () =>
        new OnnxError(
          'training needs more than one value per channel. Use a larger batch, or testMode.',
        ),
    );
    mean.assign(running[0]);
    variance.assign(blended(variance, moments[1].mul(count).div(minus(count, 1))));
  }
  return [withStatistics(moments), ...running, ...moments.map((moment) => moment.cast(x.dtype))];
};

/** Normalises each sample's `groups` groups of channels, then scales and shifts each channel. */
function overGroups(x: Tensor, groups: number, eps: number, affine: Tensor[]): Tensor {
  const grouped = x.reshape([x.shape[0], groups, x.shape[1] / groups, ...x.shape.slice(2)]);
  const aligned = affine.map((vector) =>
    vector.reshape([groups, -1, ...x.shape.slice(2).map(() => 1)]),
  );
  return normalise(grouped, aligned, { axes: range(2, grouped.rank), eps, centred: true }).reshape(
    x.shape,
  );
}

/** The result and, if they are wanted, the mean and the inverse of the deviation. */
export function normaliseTrailing(
  name: 'layerNorm' | 'rmsNorm',
  params: { eps: number; axes: number[] },
  x: Tensor,
  [scale, bias]: [Tensor, Tensor | undefined],
  withMoments: boolean,
): Tensor[] {
  const normalised = (affine: (Tensor | undefined)[]): Tensor =>
    widenedComposite(name, params, [x, ...affine], (v, ...rest) =>
      normalise(v, rest, { ...params, centred: name === 'layerNorm' }),
    );
  const size = x.shape.slice(params.axes[0]);
  const isPlain = [scale, bias].every((part) => !part || sameShape(part.shape, size));
  const y = (isPlain ? normalised([scale, bias]) : scaleAndShift(normalised([]), scale, bias)).cast(
    scale.dtype,
  );
  if (!withMoments) return [y];
  const [mean, variance] = momentsOf(widen(x), params.axes);
  const spread = name === 'layerNorm' ? variance : variance.add(mean.square());
  return [y, mean.cast('f32'), spread.add(params.eps).rsqrt().cast('f32')];
}

function trailingNorm(name: 'layerNorm' | 'rmsNorm'): Operator {
  return (node) => {
    const [x, scale] = node.inputs(2);
    const params = { eps: epsilonOf(node), axes: range(node.axis(-1), x.rank) };
    const results = normaliseTrailing(
      name,
      params,
      x,
      [scale, node.optional(2)],
      node.outputCount > 1,
    );
    return name === 'layerNorm' ? results : results.toSpliced(1, 1);
  };
}

export const normalisations: Operators = {
  SimplifiedLayerNormalization: trailingNorm('rmsNorm'),

  LpNormalization: (node) => {
    const length = norm(node.x, { ord: node.number('p', 2), axis: node.axis(-1), keepDims: true });
    return node.x.div(where(length.eq(0), 1, length)).cast(node.x.dtype);
  },

  LRN: (node) => {
    const [x, size] = [widen(node.x), node.number('size')];
    const sides = [Math.floor((size - 1) / 2), Math.ceil((size - 1) / 2)];
    const squares = x.square().pad(x.shape.map((_, axis) => (axis === 1 ? sides : [0, 0])));
    const sums = range(0, size)
      .map((start) => crop(squares, 1, start, x.shape[1]))
      .reduce((sum, each) => sum.add(each));
    const level = sums.mul(node.number('alpha', 1e-4) / size).add(node.number('bias', 1));
    return x.div(level.pow(node.number('beta', 0.75))).cast(node.x.dtype);
  },

  MeanVarianceNormalization: (node) => {
    const [mean, variance] = momentsOf(
      widen(node.x),
      node.resolveAxes(node.numbers('axes') ?? [0, 2, 3]).sort(),
    );
    return node.x.sub(mean).div(variance.sqrt().add(1e-9)).cast(node.x.dtype);
  },
  BatchNormalization: batchNorm,
  LayerNormalization: trailingNorm('layerNorm'),
  RMSNormalization: trailingNorm('rmsNorm'),

  InstanceNormalization: (node) => {
    const { x } = node;
    const eps = epsilonOf(node);
    return widenedComposite(
      'instanceNorm',
      { eps },
      [x, ...vectorsOf(node, 2, x.shape[1])],
      (v, ...affine) => overGroups(v, x.shape[1], eps, affine),
    );
  },

  GroupNormalization: (node) => {
    const { x } = node;
    const [groups, eps] = [node.number('num_groups'), epsilonOf(node)];
    if (x.shape[1] % groups !== 0)
      node.fail(`${formatType(x)} does not divide into ${groups} groups.`);
    // Before opset 21, the scale and the bias have a value for each group, not each channel.
    const isPerGroup = node.opset < 21 && node.optional(1)?.size === groups;
    const vectors = vectorsOf(node, 2, isPerGroup ? groups : x.shape[1]);
    return widenedComposite('groupNorm', { eps, groups }, [x, ...vectors], (v, ...affine) =>
      overGroups(v, groups, eps, affine),
    );
  },
};
