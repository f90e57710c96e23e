// Which rows of a reduction go through the same loops, to share their loads or their cache lines.
import { range } from '../../ir/shapes.ts';
import { divides } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { setElements } from '../../ir/target-spec.ts';
import { sizeOf } from '../../ir/types.ts';
import type { Domain } from './domain.ts';
import type { Frame } from './frame.ts';

/** So many neighbouring steps of a kept axis. */
export interface Abreast {
  readonly axis: number;
  readonly count: number;
}

/** Nodes that a step may grow to. */
const budgets = { sharing: 128, crowded: 48 };
/** Where elements are read less often than this, memory sets the pace. */
const leastReads = 2.5;
/** A longer row keeps its several running sums, which round less than one. */
const longestShared = 4096;
/** Lines that lie a multiple of this many elements apart fall in a few sets of a cache. */
const crowdingStride = setElements / 4;
/** More such lines than this evict one another. */
const uncrowded = 16;

export function chooseAbreast(frame: Frame, domain: Domain): Abreast {
  const height = typical(sizeOf(domain.axes.map(({ length, reduced }) => (reduced ? length : 1))));
  const alone = { axis: -1, count: 1 };
  if (height <= 4 || frame.target.runsInLockstep) return alone;
  // Short rows are unrolled, and then want registers for their loads too.
  const limit = height > 9 ? 8 : 4;
  const sharing = height <= longestShared ? rowsThatShareLoads(frame, domain, limit) : undefined;
  return sharing ?? (height > uncrowded ? crowdedColumns(frame, domain) : undefined) ?? alone;
}

/** In a depthwise convolution or a narrow matmul, one row alone would wait on each load and sum. */
function rowsThatShareLoads({ body }: Frame, domain: Domain, limit: number): Abreast | undefined {
  const { axes, order, vectorAxis } = domain;
  const lengths = axes.map(({ length }) => typical(length));
  const extentOf = (strides: number[]): number =>
    strides.reduce((sum, stride, axis) => sum + stride * (lengths[axis] - 1), 1);
  if (sizeOf(lengths) < leastReads * Math.max(...domain.strides().map(extentOf))) return undefined;
  const most = Math.min(limit, Math.floor(budgets.sharing / body.nodes.length));
  return order
    .filter((axis) => !axes[axis].reduced && axis !== vectorAxis)
    .flatMap((axis) => range(2, most + 1).map((count) => ({ axis, count })))
    .findLast(({ axis, count }) => divides(count, axes[axis].length));
}

/** A column's lines may be gone when its neighbour comes for them. */
function crowdedColumns({ body, lanes, target }: Frame, domain: Domain): Abreast | undefined {
  const axis = domain.axes.length - 1;
  const { reduced, length } = domain.axes[axis];
  if (reduced || domain.vectorAxis !== axis || !divides(crowdingStride, length)) return undefined;
  const most = Math.min(target.tuning.columnRun / lanes, budgets.crowded / body.nodes.length);
  return [8, 4, 2].map((count) => ({ axis, count })).find(({ count }) => count <= most);
}
