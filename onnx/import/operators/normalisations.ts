import { axesOf, omit, range } from '../../../ir/shapes.ts';
import { formatType, sameShape } from '../../../ir/types.ts';
import { momentsOf, normalise, scaleAndShift } from '../../../nn/functional/normalise.ts';
import { widen, widenedComposite } from '../../../nn/functional/precision.ts';
import { alongChannels } from '../../../nn/functional/window.ts';
import { stopGradient, type Tensor } from '../../../tracer/index.ts';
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
  const rows = x.rank === 1 ? x.unsqueeze(1) : x;
  const eps = epsilonOf(node);
  const [scale, bias, mean, variance] = vectorsOf(node, 4, rows.shape[1]);
  const withStatistics = (statistics: Tensor[]): Tensor =>
    widenedComposite('batchNorm', { eps }, [rows, scale, bias, ...statistics], (v, ...vectors) => {
      const [weight, shift, centre, spread] = vectors.map((vector) => alongChannels(vector, v));
      return scaleAndShift(v.sub(centre), spread.add(eps).rsqrt().mul(weight), shift);
    })
      .cast(x.dtype)
      .reshape(x.shape);
  // Before opset 14, asking for the statistics is what selects training.
  if (!node.flag('training_mode', node.opset < 14 && node.outputCount > 1))
    return withStatistics([mean, variance]);

  const moments = momentsOf(widen(rows), omit(axesOf(rows.shape), [1])).map((moment) =>
    moment.reshape([-1]),
  );
  const momentum = node.number('momentum', 0.9);
  const running = [mean, variance].map((old, i) =>
    old
      .mul(momentum)
      .add(stopGradient(moments[i]).mul(1 - momentum))
      .cast(old.dtype),
  );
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

function trailingNorm(name: 'layerNorm' | 'rmsNorm'): Operator {
  return (node) => {
    const [x, scale] = node.inputs(2);
    const bias = node.optional(2);
    const params = { eps: epsilonOf(node), axes: range(node.axis(-1), x.rank) };
    const normalised = (affine: (Tensor | undefined)[]): Tensor =>
      widenedComposite(name, params, [x, ...affine], (v, ...rest) =>
        normalise(v, rest, { ...params, centred: name === 'layerNorm' }),
      );
    const size = x.shape.slice(params.axes[0]);
    const isPlain = [scale, bias].every((part) => !part || sameShape(part.shape, size));
    const y = (
      isPlain ? normalised([scale, bias]) : scaleAndShift(normalised([]), scale, bias)
    ).cast(scale.dtype);
    if (node.outputCount === 1) return y;
    const [mean, variance] = momentsOf(widen(x), params.axes);
    return [y, mean.cast('f32'), variance.add(params.eps).rsqrt().cast('f32')];
  };
}

export const normalisations: Operators = {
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
