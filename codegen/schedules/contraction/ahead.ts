import { isAtMost } from '../../../ir/sizes/order.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { lineElements } from '../../../ir/target-spec.ts';
import type { Index } from '../../indexing/affine.ts';
import { emitIndex, emitInRange } from '../../indexing/emit.ts';
import type { KernelBuilder } from '../../kernel/builder.ts';
import type { CpuPlan } from './cpu-plan.ts';
import { volumeOf } from './problem.ts';

// Large weights come from memory, and packing them would wait for each line. So while a task's first
// tiles multiply one block, they ask for the next: a line at each step of the depth.

/** A right operand of fewer elements is likely to be in a cache. */
const leastElements = 2 ** 17;

export function fetchesAhead(k: KernelBuilder, { packs, problem }: CpuPlan): boolean {
  const { depth, columns } = problem;
  const elements = volumeOf([...depth, columns]);
  const isMatrix = depth.length === 1 && (columns.right === 1 || depth[0].right === 1);
  return (
    k.target.canPrefetch &&
    packs &&
    isMatrix &&
    isFixed(elements) &&
    isAtMost(leastElements, elements)
  );
}

/** For the `turn`th tile of a task, `width` columns wide, whose next block starts at `next`. */
export function fetchAhead(
  k: KernelBuilder,
  { problem }: CpuPlan,
  { next, width, turn }: { next: Index; width: number; turn: Index },
): (step: Index) => void {
  const { right, depth, columns } = problem;
  const hasTurn = emitInRange(k, turn, Math.ceil(width / lineElements));
  const first = next.plus(right.offset).plus(turn.times(lineElements).times(columns.right));
  const start = k.select(hasTurn, emitIndex(k, first), 0);
  const pace = k.select(hasTurn, k.size(1), 0);
  return (step) => {
    const across = step.modulo(lineElements);
    const distance =
      columns.right === 1
        ? step.times(depth[0].right)
        : across.times(columns.right).plus(step).minus(across);
    right.prefetch(k.add(start, k.mul(emitIndex(k, distance), pace)));
  };
}
