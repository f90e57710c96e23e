import type { Builder } from '../../ir/builder.ts';
import { roundTo } from '../../ir/dtypes.ts';
import { definedBy, type NodeOf, type Value } from '../../ir/graph.ts';
import type { Attrs, Axes, Op } from '../../ir/ops.ts';
import { axesOf, pick } from '../../ir/shapes.ts';
import { exactQuotient, minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { sameShape, type Shape, sizeOf } from '../../ir/types.ts';
import { isEmpty, type Rule, type Rules, uniform } from './rule.ts';

/** Adds to a view's rule that a view of `full` is a `full`. */
function view<K extends Op>(rule?: Rule<K>): Rule<K> {
  return (b, node) => {
    const value = uniform(node.inputs[0]);
    return value === undefined ? rule?.(b, node) : b.full(node.outputs[0], value);
  };
}

export const viewRules: Rules = {
  reshape: view((b, { inputs: [x], attrs: { shape } }) => {
    if (sameShape(x.shape, shape)) return x;
    if (x.node?.op === 'reshape') return b.reshape(x.node.inputs[0], shape);
    if (x.node?.op !== 'broadcast') return undefined;
    const axes = reshapedAxes(x.node.attrs, shape);
    return axes && b.broadcast(b.reshape(x.node.inputs[0], pick(shape, axes)), shape, axes);
  }),

  transpose: view((b, { inputs: [x], outputs: [out], attrs: { perm } }) => {
    if (x.node?.op === 'transpose') {
      return b.transpose(x.node.inputs[0], pick(x.node.attrs.perm, perm));
    }
    const long = perm.filter((axis) => x.shape[axis] !== 1);
    if (long.every((axis, i) => i === 0 || long[i - 1] < axis)) return b.reshape(x, out.shape);
    if (x.node?.op !== 'broadcast') return undefined;
    const kept = x.node.attrs.axes;
    const axes = axesOf(perm).filter((axis) => kept.includes(perm[axis]));
    const order = axes.map((axis) => kept.indexOf(perm[axis]));
    return b.broadcast(b.transpose(x.node.inputs[0], order), out.shape, axes);
  }),

  broadcast: view((b, { inputs: [x], attrs: { shape, axes } }) => {
    if (x.node?.op === 'broadcast') {
      return b.broadcast(x.node.inputs[0], shape, pick(axes, x.node.attrs.axes));
    }
    if (sizeOf(shape) === sizeOf(x.shape)) return b.reshape(x, shape);
    // Without unit axes, equal broadcasts are spelt alike.
    const long = axes.filter((axis) => shape[axis] !== 1);
    if (long.length === axes.length) return undefined;
    return b.broadcast(b.reshape(x, pick(shape, long)), shape, long);
  }),

  slice: view((b, { inputs: [x], attrs }) => {
    const { start, step, shape } = attrs;
    if (sameShape(x.shape, shape) && shape.every((n, axis) => n === 1 || step[axis] === 1))
      return x;
    switch (x.node?.op) {
      case 'slice': {
        const inner = x.node.attrs;
        if (![...step, ...inner.step].every(isFixed)) return undefined;
        return b.op('slice', x.node.inputs, {
          start: start.map((first, axis) =>
            plus(inner.start[axis], times(first, inner.step[axis])),
          ),
          step: step.map((by, axis) => (shape[axis] === 1 ? 1 : by * inner.step[axis])),
          shape,
        });
      }
      case 'broadcast': {
        const { axes } = x.node.attrs;
        const kept = { start: pick(start, axes), step: pick(step, axes), shape: pick(shape, axes) };
        return b.broadcast(b.op('slice', x.node.inputs, kept), shape, axes);
      }
      case 'pad':
        return sliceOfPad(b, x.node, attrs);
      case 'concat':
        return sliceOfConcat(b, x.node, attrs);
      default:
        return undefined;
    }
  }),

  pad(b, { inputs: [x], outputs: [out], attrs: { pad, value } }) {
    if (sameShape(x.shape, out.shape)) return x;
    if (isEmpty(x) || Object.is(uniform(x), roundTo(x.dtype, value))) return b.full(out, value);
    const inner = definedBy(x, 'pad');
    if (!inner || !Object.is(inner.attrs.value, value)) return undefined;
    const both = inner.attrs.pad.map(
      ([before, after], axis) => [plus(before, pad[axis][0]), plus(after, pad[axis][1])] as const,
    );
    return b.op('pad', inner.inputs, { pad: both, value });
  },

  concat(b, { inputs, outputs: [out], attrs: { axis } }) {
    const parts = inputs.filter((part) => !isEmpty(part));
    if (parts.length === 1 || parts.length < inputs.length) return b.concat(parts, axis);
    const value = uniform(parts[0]);
    const isUniform = value !== undefined && parts.every((x) => Object.is(uniform(x), value));
    return isUniform ? b.full(out, value) : undefined;
  },

  windows: view(),
};

/** Which axes of `shape` hold data, unless reshaping the broadcast mixes data with repeats. */
function reshapedAxes(broadcast: Attrs['broadcast'], shape: Shape): Axes | undefined {
  const runs: { size: number; isData: boolean }[] = [];
  broadcast.shape.forEach((size, axis) => {
    const [isData, last] = [broadcast.axes.includes(axis), runs.at(-1)];
    if (last?.isData === isData) last.size = times(last.size, size);
    else if (size !== 1) runs.push({ size, isData });
  });
  const axes: number[] = [];
  for (const [axis, length] of shape.entries()) {
    if (length === 1) continue;
    const rest = runs[0] && exactQuotient(runs[0].size, length);
    if (rest === undefined) return undefined;
    if (runs[0].isData) axes.push(axis);
    runs[0].size = rest;
    if (rest === 1) runs.shift();
  }
  return runs.length === 0 ? axes : undefined;
}

/** The least and the greatest index that a slice reads along an axis. */
function reach({ start, step, shape }: Attrs['slice'], axis: number): [number, number] {
  const last = plus(start[axis], times(minus(shape[axis], 1), step[axis]));
  return isBelow(step[axis], 0) ? [last, start[axis]] : [start[axis], last];
}

function sliceOfPad(b: Builder, pad: NodeOf<'pad'>, slice: Attrs['slice']): Value | undefined {
  const [x] = pad.inputs;
  const inner = {
    ...slice,
    start: slice.start.map((at, axis) => minus(at, pad.attrs.pad[axis][0])),
  };
  const reaches = axesOf(x.shape).map((axis) => reach(inner, axis));
  if (
    reaches.some(
      ([least, greatest], axis) => isBelow(greatest, 0) || isAtMost(x.shape[axis], least),
    )
  ) {
    return b.full({ dtype: x.dtype, shape: slice.shape }, pad.attrs.value);
  }
  const isInside = reaches.every(
    ([least, greatest], i) => isAtMost(0, least) && isBelow(greatest, x.shape[i]),
  );
  return isInside ? b.op('slice', [x], inner) : undefined;
}

/** Searching a longer concat for each of its slices would take quadratic time. */
const maxSearchedParts = 64;

function sliceOfConcat(
  b: Builder,
  { inputs, attrs: { axis } }: NodeOf<'concat'>,
  slice: Attrs['slice'],
): Value | undefined {
  const [least, greatest] = reach(slice, axis);
  let offset = 0;
  for (const part of inputs.slice(0, maxSearchedParts)) {
    const end = plus(offset, part.shape[axis]);
    if (isAtMost(offset, least) && isBelow(greatest, end)) {
      const start = slice.start.with(axis, minus(slice.start[axis], offset));
      return b.op('slice', [part], { ...slice, start });
    }
    offset = end;
  }
  return undefined;
}
