import type { GpuTarget } from '../../ir/target.ts';
import { loadAt, storeAt } from '../indexing/access.ts';
import { Index } from '../indexing/affine.ts';
import { lanesAt } from '../indexing/loops.ts';
import { type KernelBuilder, literal } from '../kernel/builder.ts';
import type { Memory, Operand } from '../kernel/ir.ts';
import type { Accumulator, Partial } from './accumulator.ts';

/** A task's workgroup, which WGSL can prove to be uniform, and its number within that. */
export function placeInWorkgroup(
  k: KernelBuilder,
  groups: number,
  size: number,
): { group: Index; member: Index } {
  return {
    group: Index.register(k.div(k.task, size), groups),
    member: Index.register(k.rem(k.task, size), size),
  };
}

/** Rows enough to fill a GPU with one invocation each. */
const manyRows = 4096;
/** Steps that each member of a lone subgroup may take before a larger team is better. */
const maxSubgroupSteps = 32;

/**
 * How many invocations should share a row of `steps` steps: a power of two. Where the row is
 * contiguous, sharing it also makes neighbours read neighbouring memory.
 */
export function teamSize(
  target: GpuTarget,
  rows: number,
  steps: number,
  isContiguous: boolean,
): number {
  if (target.tuning.maxTeam === 1 || steps < 16) return 1;
  if (!isContiguous && rows >= manyRows) return 1;
  const { subgroupSize } = target;
  if (subgroupSize && steps <= maxSubgroupSteps * subgroupSize) return subgroupSize;
  const wanted = Math.min(Math.max(32, steps / 4), target.tuning.maxTeam);
  return 2 ** Math.floor(Math.log2(wanted));
}

/** A workgroup that reduces one row. */
export class Team {
  private readonly k: KernelBuilder;
  private readonly size: number;
  private readonly member: Operand;
  /** By the type that they hold, as each join leaves them free for the next. */
  private readonly boards = new Map<string, Memory>();

  constructor(k: KernelBuilder, size: number) {
    this.k = k;
    this.size = size;
    this.member = k.rem(k.task, size);
  }

  /** Deals out `steps` steps, so that neighbours take neighbouring ones. */
  each(steps: number, body: (step: Index) => void): void {
    if (steps === 0) return;
    this.k.loop(this.member, steps, this.size, (step) => body(Index.register(step, steps)));
  }

  /** Gives every member the join of all their partial results, in an order that never varies. */
  share(accumulator: Accumulator, own: Partial): Partial {
    const { target } = this.k;
    const isSubgroup = 'subgroupSize' in target && target.subgroupSize === this.size;
    return isSubgroup ? this.shuffled(accumulator, own) : this.throughMemory(accumulator, own);
  }

  once(store: () => void): void {
    // The store may overwrite what the others are still reading.
    this.k.barrier();
    this.k.when(this.k.compare('eq', this.member, 0), store);
  }

  private shuffled(accumulator: Accumulator, own: Partial): Partial {
    let total = own;
    for (let distance = this.size / 2; distance >= 1; distance /= 2) {
      const other = total.map((part) =>
        this.fromWord(this.k.shuffleXor(this.toWord(part), distance), part),
      );
      total = accumulator.join(total, other, false);
    }
    return total;
  }

  private throughMemory(accumulator: Accumulator, own: Partial): Partial {
    const { k } = this;
    const member = Index.register(this.member, this.size);
    const placeOf = (holder: Index, { lanes }: Operand): Index => lanesAt(holder, lanes, lanes);
    const boards = own.map((part, i) => this.boardFor(part, i));
    const post = (partial: Partial): void =>
      partial.forEach((part, i) =>
        storeAt(k, boards[i], placeOf(member, own[i]), this.toWord(part)),
      );
    const postedBy = (holder: Index): Partial =>
      own.map((part, i) => this.fromWord(loadAt(k, boards[i], placeOf(holder, part)), part));

    post(own);
    k.barrier();
    for (let distance = this.size / 2; distance >= 1; distance /= 2) {
      k.when(k.compare('lt', this.member, distance), () =>
        post(accumulator.join(postedBy(member), postedBy(member.plus(distance)), false)),
      );
      k.barrier();
    }
    const total = postedBy(Index.of(0));
    k.barrier();
    return total;
  }

  private boardFor({ lanes }: Operand, part: number): Memory {
    const key = `${part} ${lanes}`;
    if (!this.boards.has(key)) {
      this.boards.set(key, this.k.memory('workgroup', 'u32', this.size * lanes));
    }
    return this.boards.get(key)!;
  }

  private toWord(x: Operand): Operand {
    return x.scalar === 'bool' ? this.k.select(x, literal('u32', 1), 0) : this.k.bitcast(x, 'u32');
  }

  private fromWord(word: Operand, { scalar }: Operand): Operand {
    return scalar === 'bool' ? this.k.compare('ne', word, 0) : this.k.bitcast(word, scalar);
  }
}
