import type { Builder } from '../../ir/builder.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { Axes } from '../../ir/ops.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import { omit, pick, range } from '../../ir/shapes.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import { reduceIdentity } from '../../ir/tiling.ts';
import { isKind } from '../../ir/traits.ts';
import type { Shape } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';

// Ops written out as views, elementwise work and reductions.

type Convolution = Node<'conv' | 'convTranspose' | 'convWeightGrad'>;

export function expandRoutines(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) =>
    isKind(node, 'routine') ? b.inline(definitionOf(node), inputs) : undefined,
  );
}

export function expandMaxPool(graph: Graph): Graph {
  return rewrite(graph, (b, node, [x]) => {
    if (node.op !== 'maxPool') return undefined;
    const { pad, ...sliding } = node.attrs;
    const padded = b.pad(x, sliding.axes, pad, reduceIdentity('max', x.dtype));
    const windows = b.op('windows', [padded], sliding);
    return b.reduce('max', windows, range(x.shape.length, windows.shape.length));
  });
}

/** Matmuls and convolutions as sums over all their terms, which fusion then never stores. */
export function expandProducts(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'conv' || node.op === 'convTranspose' || node.op === 'convWeightGrad')
      return convolution(b, node, inputs);
    if (node.op !== 'matmul') return undefined;
    const [x, y] = inputs;
    const depth = x.shape.length - 1;
    const terms = [...x.shape, y.shape[depth]];
    const products = b.mul(spread(b, x, terms, [depth + 1]), spread(b, y, terms, [depth - 1]));
    return b.sum(products, [depth]);
  });
}

/** All three have the terms `[N, groups, out / groups, in / groups, ...positions, ...kernel]`. */
function convolution(
  b: Builder,
  { op, attrs, outputs }: Convolution,
  inputs: readonly Value[],
): Value {
  const [result] = outputs;
  const [x, weight, y] = {
    conv: [...inputs, result],
    convTranspose: [result, inputs[1], inputs[0]],
    convWeightGrad: [inputs[0], result, inputs[1]],
  }[op];
  const { groups, pad, stride, dilation } = attrs;
  const [outs, ins, ...window] = weight.shape;
  const terms = [x.shape[0], groups, floorDiv(outs, groups), ins, ...y.shape.slice(2), ...window];
  const sliding = { axes: range(2, x.shape.length), stride, dilation };
  const [notInX, notInWeight, notInY] = [
    [2],
    [0, ...range(4, 4 + window.length)],
    [3, ...range(4 + window.length, terms.length)],
  ];
  const patches = (): Value => {
    const windows = b.op('windows', [b.pad(x, sliding.axes, pad)], { ...sliding, window });
    return spread(b, windows, terms, notInX);
  };
  if (op !== 'convTranspose') {
    const [other, notInOther, summed] =
      op === 'conv' ? [weight, notInWeight, notInY] : [y, notInY, notInWeight];
    const products = b.mul(patches(), spread(b, other, terms, notInOther));
    return b.reshape(b.sum(products, summed), result.shape);
  }
  const products = b.mul(spread(b, y, terms, notInY), spread(b, weight, terms, notInWeight));
  const windows = b.reshape(b.sum(products, notInX), [...x.shape.slice(0, 2), ...terms.slice(4)]);
  const size = pad.map((margins, i) => total([x.shape[2 + i], ...margins]));
  return pad.reduce(
    (padded, [before], i) => b.sliceAxis(padded, 2 + i, before, x.shape[2 + i]),
    b.op('fold', [windows], { ...sliding, size }),
  );
}

/** `x` at each of the `terms`, along whose `absent` axes it repeats. */
function spread(b: Builder, x: Value, terms: Shape, absent: Axes): Value {
  const axes = omit(range(0, terms.length), absent);
  return b.broadcast(b.reshape(x, pick(terms, axes)), terms, axes);
}
