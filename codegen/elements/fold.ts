import { computeType } from '../../ir/dtypes.ts';
import type { NodeOf } from '../../ir/graph.ts';
import { foldOverlaps } from '../../ir/tiling.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import type { Index } from '../indexing/affine.ts';
import { allOf, lanesOf } from '../indexing/emit.ts';
import { everyIndex, nest } from '../indexing/loops.ts';
import { literal } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import type { Source } from './source.ts';

const maxUnrolled = 16;

/** An element of a fold gathers from each window that covers it, so no two tasks write one place. */
export function foldElement(
  source: Source,
  node: NodeOf<'fold'>,
  position: readonly Index[],
): Operand {
  const { k } = source;
  const [windows] = node.inputs;
  const { axes, stride, dilation } = node.attrs;
  const overlaps = foldOverlaps(windows.shape, node.attrs);
  const zero = literal(computeType(windows.dtype), 0, lanesOf(position));

  const share = (candidates: readonly Index[]): Operand => {
    const inner = [...position];
    const conditions = axes.flatMap((axis, i) => {
      const [places, taps] = [windows.shape[axis], windows.shape[position.length + i]];
      const at = position[axis];
      const place =
        overlaps[i] === places
          ? candidates[i]
          : dilation[i] === 1
            ? at.over(stride[i]).minus(candidates[i])
            : at.minus(candidates[i].times(dilation[i])).over(stride[i]);
      const reach =
        overlaps[i] === places
          ? at.minus(place.times(stride[i]))
          : dilation[i] === 1
            ? at.modulo(stride[i]).plus(candidates[i].times(stride[i]))
            : candidates[i].times(dilation[i]);
      const tap = reach.over(dilation[i]);
      inner[axis] = place.clamped(places);
      inner[position.length + i] = tap.clamped(taps);
      const miss = at.minus(place.times(stride[i])).minus(tap.times(dilation[i]));
      return [source.inRange(place, places), source.inRange(tap, taps), source.inRange(miss, 1)];
    });
    return k.select(allOf(k, conditions), source.nearest(windows, inner), zero);
  };
  if (isFixedShape(overlaps) && sizeOf(overlaps) <= maxUnrolled)
    return everyIndex(overlaps)
      .map(share)
      .reduce((sum, x) => k.add(sum, x));
  const sum = k.variable(zero);
  nest(k, overlaps, (candidates) => k.assign(sum, k.add(sum, share(candidates))));
  return k.snapshot(sum);
}
