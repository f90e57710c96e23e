import type { GpuTarget } from '../../ir/target.ts';
import { loadAt, storeAt } from '../indexing/access.ts';
import { Index } from '../indexing/affine.ts';
import { allOf, emitIndex } from '../indexing/emit.ts';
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
const manyRows = 16384;
/** Steps that each member of a lone subgroup may take before a larger team is better. */
const maxSubgroupSteps = 32;
/** Neighbouring elements that fill a sector of memory, and a cache line. */
const [sector, line] = [8, 32];

export function powerOfTwoUpTo(limit: number): number {
  return 2 ** Math.floor(Math.log2(Math.max(1, limit)));
}

/** A workgroup takes `rows` neighbouring rows, and shares each among `members`. Both are powers of two. */
export interface TeamShape {
  readonly rows: number;
  readonly members: number;
}

/** For a contiguous row of `steps` steps, where sharing it makes neighbours read neighbouring memory. */
export function teamAlong({ tuning, subgroupSize }: GpuTarget, steps: number): TeamShape {
  if (subgroupSize && steps <= maxSubgroupSteps * subgroupSize)
    return { rows: 1, members: subgroupSize };
  return { rows: 1, members: powerOfTwoUpTo(Math.min(Math.max(32, steps / 4), tuning.maxTeam)) };
}

/** For `count` rows that lie side by side in memory, each `width` elements wide. */
export function teamAcross(
  target: GpuTarget,
  steps: number,
  count: number,
  width: number,
): TeamShape {
  if (count >= manyRows) return { rows: 1, members: 1 };
  const size = powerOfTwoUpTo(Math.min(256, target.maxWorkgroupSize));
  // Narrow workgroups are more, which matters where whole lines would leave them few and long.
  const isNarrow = steps > size && count * width < 32 * line && (count * width) % sector === 0;
  const across = (isNarrow ? sector : line) / width;
  const rows = powerOfTwoUpTo(Math.min(across, 2 * count - 1, size / 8));
  return { rows, members: powerOfTwoUpTo(Math.min(size / rows, Math.max(32 / rows, steps / 4))) };
}

/** The invocations that reduce one row. */
export class Team {
  private readonly k: KernelBuilder;
  private readonly shape: TeamShape;
  private readonly member: Operand;
  /** Which of the workgroup's rows this is. */
  private readonly row: Index;
  /** False for a row past the last, whose members only keep the others company at barriers. */
  private readonly isReal: Operand;
  /** By the type that they hold, as each join leaves them free for the next. */
  private readonly boards = new Map<string, Memory>();

  constructor(k: KernelBuilder, shape: TeamShape, member: Index, row: Index, isReal: Operand) {
    this.k = k;
    this.shape = shape;
    this.member = emitIndex(k, member);
    this.row = row;
    this.isReal = isReal;
  }

  /** Deals out `steps` steps, so that neighbours take neighbouring ones. */
  each(steps: number, body: (step: Index) => void): void {
    const { k, member, shape } = this;
    if (steps === 0) return;
    k.when(this.isReal, () =>
      k.loop(member, steps, shape.members, (step) => body(Index.register(step, steps))),
    );
  }

  /** Gives every member the join of all their partial results, in an order that never varies. */
  share(accumulator: Accumulator, own: Partial): Partial {
    const [{ target }, { rows, members }] = [this.k, this.shape];
    const isSubgroup = rows === 1 && 'subgroupSize' in target && target.subgroupSize === members;
    return isSubgroup ? this.shuffled(accumulator, own) : this.throughMemory(accumulator, own);
  }

  once(store: () => void): void {
    const { k } = this;
    // The store may overwrite what the others are still reading.
    k.barrier();
    k.when(allOf(k, [this.isReal, k.compare('eq', this.member, 0)]), store);
  }

  private shuffled(accumulator: Accumulator, own: Partial): Partial {
    let total = own;
    for (let distance = this.shape.members / 2; distance >= 1; distance /= 2) {
      const other = total.map((part) =>
        this.fromWord(this.k.shuffleXor(this.toWord(part), distance), part),
      );
      total = accumulator.join(total, other, false);
    }
    return total;
  }

  private throughMemory(accumulator: Accumulator, own: Partial): Partial {
    const { k } = this;
    const member = Index.register(this.member, this.shape.members);
    const placeOf = (holder: Index, { lanes }: Operand): Index =>
      lanesAt(holder.times(this.shape.rows).plus(this.row), lanes, lanes);
    const boards = own.map((part, i) => this.boardFor(part, i));
    const post = (partial: Partial): void =>
      partial.forEach((part, i) =>
        storeAt(k, boards[i], placeOf(member, own[i]), this.toWord(part)),
      );
    const postedBy = (holder: Index): Partial =>
      own.map((part, i) => this.fromWord(loadAt(k, boards[i], placeOf(holder, part)), part));

    post(own);
    k.barrier();
    for (let distance = this.shape.members / 2; distance >= 1; distance /= 2) {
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
      this.boards.set(
        key,
        this.k.memory('workgroup', 'u32', this.shape.rows * this.shape.members * lanes),
      );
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
