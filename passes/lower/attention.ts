import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Node, Graph, Value, NodeOf } from '../../ir/graph.ts';
import type { AttentionAttrs } from '../../ir/ops.ts';
import { alongRows, farthest, paired, unpaired } from '../../ir/routines/attention.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import { range } from '../../ir/shapes.ts';
import { minus, times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, greater, lesser } from '../../ir/sizes/rounding.ts';
import { longestLoop, type Target } from '../../ir/target.ts';
import { goesByRows, widestHead } from '../../ir/tiling.ts';
import { isKind } from '../../ir/traits.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import { inlineCalls } from '../inline.ts';
import { rewrite } from '../rewrite.ts';
import { isEmpty, uniform } from '../simplification/rule.ts';
import { buffersFor } from './limits.ts';

type AttentionNode = Node<'attention' | 'attentionGrad'>;

/** With more queries and keys than this, the whole matrix of scores is never stored. */
const longestWhole = 128;
const blockLength = 64;
/** Parts make up for a batch that has fewer heads than this. They do not depend on the thread count. */
const wantedTasks = 16;

/** Shares the keys among tasks where there are few, and expands what a device has no kernel for. */
export function lowerAttention(graph: Graph, target: Target): Graph {
  const buffers = buffersFor(graph, target);
  return rewrite(graph, (b, node, inputs) => {
    if (!isKind(node, 'routine')) return undefined;
    if (!hasKernel(node, target, buffers)) {
      return isShort(node)
        ? b.inline(inlineCalls(definitionOf(node)), inputs)
        : inBlocks(b, node, inputs);
    }
    if (node.op === 'attentionGrad')
      return target.runsInLockstep ? undefined : gradientInParts(b, node, inputs, target);
    const [mixed, statistics] = attendInParts(b, node, inputs, target);
    return [withSkippedValues(b, mixed, inputs, node.attrs), statistics];
  });
}

function isShort(node: AttentionNode): boolean {
  return operandsOf(node, node.inputs)
    .slice(0, 2)
    .some(({ shape }) => isAtMost(shape.at(-2)!, longestWhole));
}

function hasKernel(node: AttentionNode, target: Target, buffers: number): boolean {
  const [q, k, v] = operandsOf(node, node.inputs);
  const [keys, sizes] = [k.shape.at(-2)!, [q.shape.at(-1)!, v.shape.at(-1)!]];
  if (!isFixedShape(sizes) || [q, k, v].some(isEmpty)) return false;
  if (!target.runsInLockstep) return true;
  const turns =
    node.op === 'attention'
      ? typical(keys) / target.lanes
      : Math.max(typical(keys), typical(sizeOf(q.shape.slice(-3, -1))));
  const fits =
    node.inputs.length + node.outputs.length <= buffers &&
    Math.max(...sizes) <= widestHead &&
    turns <= longestLoop(target);
  const isFew = node.op === 'attention' && goesByRows(node, target) !== 0;
  return fits && (isFew || !(node.attrs.causal ? isAtMost(keys, longestWhole) : isShort(node)));
}

/** Among how many tasks to share the keys. */
function partsFor({ shape }: Value, { runsInLockstep, tuning }: Target): Size {
  const heads = typical(sizeOf(shape.slice(0, -2)), 1);
  const [most, wanted] = runsInLockstep ? [64, 64 * wantedTasks] : [8, wantedTasks];
  return lesser(Math.min(most, Math.ceil(wanted / heads)), ceilDiv(shape.at(-2)!, tuning.partKeys));
}

function attendInParts(
  b: Builder,
  node: NodeOf<'attention'>,
  inputs: readonly Value[],
  target: Target,
): readonly Value[] {
  const [q, k] = inputs;
  const [parts, isFew] = [partsFor(k, target), goesByRows(node, target)];
  // Named queries are sometimes few only where they come after cached ones, or have their own axis.
  if (isAtMost(parts, 1) || isFew === 0 || q.shape.at(-2) === k.shape.at(-2))
    return b.emit(node.op, inputs, node.attrs);
  const attrs = { ...node.attrs, parts: greater(times(parts, isFew), 1) };
  return joinParts(b, b.emit(node.op, inputs, attrs), node.attrs);
}

function gradientInParts(
  b: Builder,
  node: NodeOf<'attentionGrad'>,
  inputs: readonly Value[],
  target: Target,
): Value[] | undefined {
  const parts = partsFor(operandsOf(node, inputs)[1], target);
  if (isAtMost(parts, 1)) return undefined;
  const [ofQueries, ...others] = b.emit(node.op, inputs, {
    ...node.attrs,
    parts: greater(lesser(parts, 4), 1),
  });
  return [b.sum(ofQueries, [0]), ...others];
}

/**
 * A hidden value that is not finite gives NaN, as 0 times it does, though the kernels skip it. Not
 * so with an offset that is known only at the call, where the keys may be a cache's empty places.
 */
function withSkippedValues(
  b: Builder,
  mixed: Value,
  [, , v, offset]: readonly Value[],
  { causal, window }: AttentionAttrs,
): Value {
  const start = uniform(offset);
  if (start === undefined || (!causal && window === undefined)) return mixed;
  const [axis, rank] = [v.shape.length - 2, mixed.shape.length];
  const isFinite = b.map('lt', b.map('abs', v), Infinity);
  const position = b.add(
    b.iota(mixed.shape, rank - 2),
    Math.max(-farthest, Math.min(start, farthest)),
  );
  const farthestBad = (end: 'min' | 'max', none: number): Value =>
    b.broadcast(
      b.reduce(end, b.select(isFinite, none, b.iota(v.shape, axis)), [axis]),
      mixed.shape,
      [...range(0, axis), rank - 1],
    );
  const ahead = b.map('le', b.add(position, causal ? 1 : window!), farthestBad('max', -(2 ** 31)));
  if (window === undefined) return b.select(ahead, NaN, mixed);
  const behind = b.map('le', farthestBad('min', 2 ** 31 - 1), b.sub(position, window));
  return b.select(b.map('or', ahead, behind), NaN, mixed);
}

function operandsOf({ op }: AttentionNode, inputs: readonly Value[]): readonly Value[] {
  return inputs.slice(op === 'attention' ? 0 : 3);
}

function joinParts(
  b: Builder,
  [mixed, statistics]: readonly Value[],
  { zeroesEmpty }: AttentionAttrs,
): Value[] {
  const [peaks, totals] = unpaired(b, statistics);
  const greatest = b.reduce('max', peaks, [0]);
  const isEmpty = b.map('eq', greatest, -Infinity);
  const peak = b.select(isEmpty, 0, greatest);
  const shares = b.map('exp', b.sub(peaks, peak));
  const sum = b.sum(b.mul(shares, totals), [0]);
  const total = zeroesEmpty ? b.select(b.map('eq', sum, 0), 1, sum) : sum;
  return [
    b.sum(b.mul(mixed, alongRows(b, b.div(shares, total), mixed)), [0]),
    paired(b, peak, total),
  ];
}

/** The definition, on a block of queries at a time. The last block repeats the last query. */
function inBlocks(b: Builder, node: AttentionNode, inputs: readonly Value[]): Value[] {
  const [q, k, v] = operandsOf(node, inputs);
  const isGradient = node.op === 'attentionGrad';
  const [axis, queries] = [q.shape.length - 2, q.shape.at(-2)!];
  const count = ceilDiv(queries, blockLength);
  const length = ceilDiv(queries, greater(count, 1));
  const firstKey = isGradient ? 4 : 1;
  const sums = isGradient ? [k, v].map((x) => b.full(x, 0)) : [];
  const starts = b.mul(b.iota([count], 0), length);
  const body = buildGraph([...inputs, ...sums, { dtype: 'i32', shape: [] }], (inner, args) => {
    inner.origin = b.origin;
    const positions = inner.add(inner.iota([length], 0), args.at(-1)!);
    const inside = inner.map('minimum', positions, minus(queries, 1));
    const operands = args.slice(0, inputs.length).map((x, i) => {
      if (i === firstKey + 2) return inner.add(inner.map('minimum', x, farthest), args.at(-1)!);
      if (i === firstKey || i === firstKey + 1 || (i > firstKey && x.shape[axis] === 1)) return x;
      // A query past the end has no cotangent, as an index out of range reads 0.
      return inner.op('gather', [x, isGradient && (i === 0 || i === 2) ? positions : inside], {
        axis,
        batch: 0,
      });
    });
    const results = inner.inline(
      inlineCalls(definitionOf({ ...node, inputs: operands })),
      operands,
    );
    if (!isGradient) return results;
    return [...sums.map((_, i) => inner.add(args[inputs.length + i], results[i + 1])), results[0]];
  });
  const attrs = { length: count, consts: inputs.length, carries: sums.length, reverse: false };
  const results = b.emit('scan', [...inputs, ...sums, starts], attrs, [body]);
  const joined = results.slice(sums.length).map((blocks) => {
    const moved = b.moveAxis(blocks, 0, axis);
    return b.sliceAxis(
      b.reshape(moved, moved.shape.toSpliced(axis, 2, times(count, length))),
      axis,
      0,
      queries,
    );
  });
  return [...joined, ...results.slice(0, sums.length)];
}
