import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Node, Graph, Value } from '../../ir/graph.ts';
import type { AttentionAttrs } from '../../ir/ops.ts';
import { alongRows, farthest, paired, unpaired } from '../../ir/routines/attention.ts';
import { definitionOf } from '../../ir/routines/definitions.ts';
import { minus, times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { ceilDiv, greater, lesser } from '../../ir/sizes/rounding.ts';
import { longestLoop, type Target } from '../../ir/target.ts';
import { goesByRows, widestHead } from '../../ir/tiling.ts';
import { isKind } from '../../ir/traits.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import { inlineCalls } from '../inline.ts';
import { rewrite } from '../rewrite.ts';
import { isEmpty } from '../simplification/rule.ts';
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
    const [q, k, v] = operandsOf(node, inputs);
    const [queries, keys] = [q.shape.at(-2)!, k.shape.at(-2)!];
    const sizes = [q.shape.at(-1)!, v.shape.at(-1)!];
    const isShort = isAtMost(queries, longestWhole) || isAtMost(keys, longestWhole);
    const expanded = (): Value[] =>
      isShort ? b.inline(inlineCalls(definitionOf(node)), inputs) : inBlocks(b, node, inputs);
    if (!isFixedShape(sizes) || [q, k, v].some(isEmpty)) return expanded();
    const isFew = node.op === 'attention' ? goesByRows(node, target) : 0;
    if (target.runsInLockstep) {
      const fits =
        inputs.length + 2 <= buffers &&
        Math.max(...sizes) <= widestHead &&
        isAtMost(typical(keys), longestLoop(target) * target.lanes);
      if (
        node.op === 'attentionGrad' ||
        !fits ||
        (isFew === 0 && (node.attrs.causal ? isAtMost(keys, longestWhole) : isShort))
      )
        return expanded();
    }
    const heads = typical(sizeOf(k.shape.slice(0, -2)), 1);
    const most = Math.min(
      target.runsInLockstep ? 64 : 8,
      Math.ceil(((target.runsInLockstep ? 64 : 1) * wantedTasks) / heads),
    );
    const parts = lesser(most, ceilDiv(keys, 256));
    if (isAtMost(parts, 1)) return undefined;
    if (node.op === 'attentionGrad') {
      const [ofQueries, ...others] = b.emit(node.op, inputs, {
        ...node.attrs,
        parts: greater(lesser(parts, 4), 1),
      });
      return [b.sum(ofQueries, [0]), ...others];
    }
    // Named queries are sometimes few only where they come after cached ones, or have their own axis.
    if (isFew === 0 || queries === keys) return undefined;
    return joinParts(
      b,
      b.emit(node.op, inputs, { ...node.attrs, parts: greater(times(parts, isFew), 1) }),
      node.attrs,
    );
  });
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
