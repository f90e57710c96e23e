import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Graph, type Node, type Value } from '../../ir/graph.ts';
import type { Axes } from '../../ir/ops.ts';
import { axesOf, inversePermutation, isIdentity, omit, pick, range } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { reshapeGroups } from '../../ir/strided.ts';
import type { Target } from '../../ir/target.ts';
import { isKind } from '../../ir/traits.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { convolve, weightGradient } from './convolution.ts';
import { convolveTransposed } from './transposed-convolution.ts';

/** A value that is computed as `physical`, whose axis `i` is the value's axis `order[i]`. */
interface Layout {
  readonly physical: Value;
  readonly order: Axes;
}

/**
 * Computes convolutions with channels innermost, and keeps that order through the ops after them,
 * so that a network of convolutions transposes only at its two ends.
 */
export function assignLayouts(graph: Graph, target: Target): Graph {
  const layouts = new Map<Value, Layout>();
  return rewrite(graph, (b, node, inputs) => {
    const channelsLast = (x: Value): Value => arranged(b, x, channelsLastOrder(x), layouts);
    if (node.op === 'convWeightGrad') {
      return weightGradient(
        b,
        channelsLast(inputs[0]),
        channelsLast(inputs[1]),
        node.attrs,
        target,
      );
    }
    let layout: Layout | undefined;
    if (node.op === 'conv' || node.op === 'convTranspose') {
      const image = channelsLast(inputs[0]);
      const physical =
        node.op === 'conv'
          ? convolve(b, image, inputs[1], node.attrs, target)
          : convolveTransposed(b, image, inputs[1], node.attrs, target);
      layout = { physical, order: channelsLastOrder(physical) };
    } else {
      const order = leadingOrder(inputs, layouts);
      layout =
        order && carryOrder(b, node, order, (i, as = order) => arranged(b, inputs[i], as, layouts));
    }
    if (!layout) return undefined;
    const value = b.transpose(layout.physical, inversePermutation(layout.order));
    if (!isIdentity(layout.order)) layouts.set(value, layout);
    return value;
  });
}

function channelsLastOrder(image: Value): Axes {
  return [0, ...range(2, image.shape.length), 1];
}

/** The order of the operand that has most data behind it, among those that have an order. */
function leadingOrder(inputs: readonly Value[], layouts: Map<Value, Layout>): Axes | undefined {
  const weight = ({ physical }: Layout): number =>
    typical(sizeOf((definedBy(physical, 'broadcast')?.inputs[0] ?? physical).shape));
  const laidOut = inputs.flatMap((input) => layouts.get(input) ?? []);
  return laidOut.sort((x, y) => weight(y) - weight(x)).at(0)?.order;
}

/** `x` with its axes in `order`. */
function arranged(b: Builder, x: Value, order: Axes, layouts: Map<Value, Layout>): Value {
  const layout = layouts.get(x);
  const source = layout?.physical ?? x;
  const perm = layout ? order.map((axis) => layout.order.indexOf(axis)) : order;
  const broadcast = definedBy(source, 'broadcast');
  if (!broadcast) return b.transpose(source, perm);
  // Fusion pairs a broadcast with the reduction before it, and must find no transpose between.
  const { axes } = broadcast.attrs;
  const kept = axesOf(perm).filter((i) => axes.includes(perm[i]));
  const inner = arranged(
    b,
    broadcast.inputs[0],
    kept.map((i) => axes.indexOf(perm[i])),
    layouts,
  );
  return b.broadcast(inner, pick(source.shape, perm), kept);
}

/** Applies `node` to operands whose axes are in `order`, if its result then has an order too. */
function carryOrder(
  b: Builder,
  node: Node,
  order: Axes,
  operand: (position: number, order?: Axes) => Value,
): Layout | undefined {
  const operands = (): Value[] => node.inputs.map((_, i) => operand(i));
  const placed = (axes: Axes, within = order): number[] => axes.map((axis) => within.indexOf(axis));
  if (isKind(node, 'pointwise')) {
    return { physical: b.copy(node, operands())[0], order };
  }
  switch (node.op) {
    case 'transpose':
      return { physical: operand(0), order: placed(order, node.attrs.perm) };
    case 'pad':
      return {
        physical: b.op('pad', operands(), { ...node.attrs, pad: pick(node.attrs.pad, order) }),
        order,
      };
    case 'concat':
      return { physical: b.concat(operands(), order.indexOf(node.attrs.axis)), order };
    case 'slice': {
      const [start, step, shape] = [node.attrs.start, node.attrs.step, node.attrs.shape].map(
        (list) => pick(list, order),
      );
      return { physical: b.op('slice', operands(), { start, step, shape }), order };
    }
    case 'broadcast': {
      const { shape, axes } = node.attrs;
      const wider = axesOf(shape).map((axis) => axes[order[axes.indexOf(axis)]] ?? axis);
      return { physical: b.broadcast(operand(0), pick(shape, wider), axes), order: wider };
    }
    case 'reshape': {
      const reshaped = reshapedOrder(node.inputs[0].shape, node.attrs.shape, order);
      return (
        reshaped && {
          physical: b.reshape(operand(0), pick(node.attrs.shape, reshaped)),
          order: reshaped,
        }
      );
    }
    case 'windows': {
      const physical = b.op('windows', operands(), {
        ...node.attrs,
        axes: placed(node.attrs.axes),
      });
      return { physical, order: [...order, ...range(order.length, physical.shape.length)] };
    }
    case 'fold': {
      const rank = node.outputs[0].shape.length;
      const outer = order.filter((axis) => axis < rank);
      const windows = operand(0, [...outer, ...range(rank, order.length)]);
      return {
        physical: b.op('fold', [windows], { ...node.attrs, axes: placed(node.attrs.axes, outer) }),
        order: outer,
      };
    }
    case 'reduce':
    case 'argReduce': {
      const axes = placed(node.attrs.axes);
      const ascending = axes.toSorted((x, y) => x - y);
      if (node.op === 'argReduce' && ascending.some((axis, i) => axis !== axes[i]))
        return undefined;
      const kept = omit(axesOf(order), node.attrs.axes);
      const physical = b.op(node.op, operands(), { ...node.attrs, axes: ascending });
      return { physical, order: placed(omit(order, axes), kept) };
    }
    default:
      return undefined;
  }
}

/** A reshape keeps an order if the axes that it merges are neighbours in that order too. */
function reshapedOrder(from: Shape, to: Shape, order: Axes): Axes | undefined {
  const long = order.filter((axis) => from[axis] !== 1);
  const start = (axes: Axes): number => long.indexOf(axes[0]);
  const groups = reshapeGroups(from, to).sort((x, y) => start(x.from) - start(y.from));
  if (groups.flatMap((group) => group.from).some((axis, i) => axis !== long[i])) return undefined;
  const moved = groups.flatMap((group) => group.to);
  return axesOf(to).map((axis) => (to[axis] !== 1 ? moved.shift()! : axis));
}
