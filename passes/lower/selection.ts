import type { Builder } from '../../ir/builder.ts';
import { dtypeTable } from '../../ir/dtypes.ts';
import { definedBy, type Graph, usersOf, type Value } from '../../ir/graph.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { rewrite } from '../rewrite.ts';

/** Elements in a block, of which only the greatest is looked at first. */
const blockLength = 4;

/** Where only the last few places of a sort are read, as in `topK`, sorts only those that may be. */
export function selectGreatest(graph: Graph): Graph {
  const users = usersOf(graph);
  const outputs = new Set(graph.outputs);
  return rewrite(
    graph,
    (b, node, inputs) => {
      const [order] = node.inputs;
      const sort = node.op === 'slice' ? definedBy(order, 'argSort') : undefined;
      if (node.op !== 'slice' || !sort || users.get(order)!.length > 1 || outputs.has(order))
        return undefined;
      const { axis } = sort.attrs;
      const { start, step, shape } = node.attrs;
      if (![order.shape, start, step, shape].every((list) => isFixed(list[axis]))) return undefined;
      const first = Math.min(start[axis], start[axis] + step[axis] * (shape[axis] - 1));
      const count = order.shape[axis] - first;
      if (!isWorthSelecting(order.shape[axis], count)) return undefined;
      const last = order.shape.length - 1;
      const keys = b.moveAxis(inputs[0].node!.inputs[0], axis, last);
      const places = b.moveAxis(lastPlaces(b, keys, count), last, axis);
      return b.op('slice', [places], { start: start.with(axis, start[axis] - first), step, shape });
    },
    selectGreatest,
  );
}

function isWorthSelecting(length: number, count: number): boolean {
  return length >= 2 * count * blockLength;
}

/**
 * The end of `argSort` along the last axis. It lies within the `count` blocks whose maxima sort last,
 * and as those stay in order, ties fall as they would have.
 */
function lastPlaces(b: Builder, keys: Value, count: number): Value {
  const axis = keys.shape.length - 1;
  const [outer, length] = [keys.shape.slice(0, -1), keys.shape[axis]];
  const sorted = (values: Value): Value => b.op('argSort', [values], { axis });
  const take = (from: Value, at: Value): Value => b.op('gather', [from, at], { axis, batch: axis });
  if (!isWorthSelecting(length, count))
    return b.sliceAxis(sorted(keys), axis, length - count, count);

  const blockCount = Math.ceil(length / blockLength);
  // In front, padding loses even a tie.
  const padding = blockCount * blockLength - length;
  const padded = b.pad(keys, [axis], [[padding, 0]], dtypeTable[keys.dtype].limits[0]);
  const blocks = b.reshape(padded, [...outer, blockCount, blockLength]);
  const best = lastPlaces(b, b.reduce('max', blocks, [axis + 1]), count);
  const chosen = take(best, sorted(best));
  const candidates = b.reshape(take(blocks, chosen), [...outer, count * blockLength]);
  const among = lastPlaces(b, candidates, count);
  const blockStarts = b.mul(take(chosen, b.map('floorDiv', among, blockLength)), blockLength);
  return b.sub(b.add(blockStarts, b.map('mod', among, blockLength)), padding);
}
