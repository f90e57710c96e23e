import type { NodeOf, Value } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import type { Size } from '../../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../../ir/sizes/rounding.ts';
import type { GpuTarget } from '../../../ir/target.ts';
import { type Shape, sizeOf } from '../../../ir/types.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { allOf, emitInRange } from '../../indexing/emit.ts';
import { lanesAt, splitIndex } from '../../indexing/loops.ts';
import { literal } from '../../kernel/builder.ts';
import type { Memory, Operand, Register } from '../../kernel/ir.ts';
import type { Frame } from '../frame.ts';
import { placeInWorkgroup } from '../workgroup.ts';
import type { Attention } from './problem.ts';
import type { Crew, Running } from './rows.ts';

const [teamSize, mostSlices, lanes] = [64, 16, 4];

/** 1 where the queries are too few to fill a GPU with an invocation each; else 0. */
export function goesInTeams({ inputs: [q] }: NodeOf<'attention'>, { tuning }: GpuTarget): Size {
  if (tuning.maxTeam < teamSize) return 0;
  return oneIfBelow(sizeOf(q.shape.slice(0, -1)), tuning.busyTasks / 2);
}

/**
 * A workgroup as a grid. Each of its lines takes other keys, and each member of a line holds a slice
 * of every row, so that neighbours read a key side by side.
 */
export class AttentionTeam implements Crew {
  readonly size = teamSize;
  readonly mostQueries = 4;
  readonly takesNeighbours = false;
  readonly keys: number;
  readonly firstKey: Index;
  private readonly frame: Frame;
  private readonly slices: number;
  private readonly slice: Index;
  private readonly line: Index;
  private readonly board: Memory;
  /** Joins use the board's halves in turn, so that one barrier is enough for each. */
  private readonly half: Register;

  constructor(frame: Frame, { inputs: [q, , v] }: NodeOf<'attention'>) {
    const { k } = frame;
    const vectors = Math.ceil(Math.max(q.shape.at(-1)!, v.shape.at(-1)!) / lanes);
    this.frame = frame;
    this.slices = Math.min(mostSlices, 2 ** Math.ceil(Math.log2(Math.max(2, vectors / 2))));
    const lines = teamSize / this.slices;
    const member = Index.register(k.rem(k.task, teamSize), teamSize);
    [this.line, this.slice] = splitIndex(k, member, [lines, this.slices]);
    this.keys = lines * lanes;
    this.firstKey = this.line.times(lanes);
    const mostPosted = Math.max(this.mostQueries, 1 + this.vectorsOf(v).length);
    this.board = k.memory('workgroup', 'f32', 2 * mostPosted * teamSize * lanes);
    this.half = k.variable(literal('i32', 0));
  }

  placeIn(grid: Shape): Index[] {
    const { k } = this.frame;
    return splitIndex(k, placeInWorkgroup(k, sizeOf(grid), teamSize).group, grid);
  }

  rowsOf(problem: Attention): ReturnType<Crew['rowsOf']> {
    const { frame } = this;
    const { k } = frame;
    return {
      row: (value, ...position) =>
        this.vectorsOf(value).map((vector) => {
          const [length, along] = [value.shape.at(-1)!, lanesAt(vector, lanes, lanes)];
          const inside =
            length % lanes === 0
              ? lanesAt(vector.clamped(length / lanes), lanes, lanes)
              : along.clamped(length);
          const elements = k.splat(problem.at(value, ...position, inside), lanes);
          return k.select(emitInRange(k, along, length), elements, 0);
        }),
      zeroRow: (value) => this.vectorsOf(value).map(() => k.variable(problem.constant(0))),
      storeRow: (result, row, part, ...position) => {
        const length = result.shape.at(-1)!;
        const store = (along: Index, first: Index, elements: Operand): void =>
          k.when(allOf(k, [emitInRange(k, this.line, 1), emitInRange(k, first, length)]), () =>
            frame.store(result, problem.flatAt(result, part, ...position, along), elements),
          );
        for (const [i, vector] of this.vectorsOf(result).entries()) {
          const first = vector.times(lanes);
          if (length % lanes === 0) store(lanesAt(vector, lanes, lanes), first, row[i]);
          else
            for (const lane of range(0, lanes))
              store(first.plus(lane), first.plus(lane), k.extract(row[i], lane));
        }
      },
    };
  }

  wholeProducts(shares: readonly Operand[]): Operand[] {
    const holders = range(0, this.slices).map((slice) => this.line.times(this.slices).plus(slice));
    return this.joinAmong(holders, 'add', shares);
  }

  joined(problem: Attention, own: Running): Running {
    const { k } = this.frame;
    const holders = range(0, teamSize / this.slices).map((line) =>
      this.slice.plus(line * this.slices),
    );
    const [peak] = this.joinAmong(holders, 'max', [own.peak]);
    const decay = problem.exp(k.sub(own.peak, problem.shiftFor(peak)));
    const decayed = [own.total, ...own.mixed].map((sum) => k.mul(sum, decay));
    const [total, ...mixed] = this.joinAmong(holders, 'add', decayed);
    return { peak, total, mixed };
  }

  once(store: () => void): void {
    const { k } = this.frame;
    k.when(k.compare('eq', k.rem(k.task, teamSize), 0), store);
  }

  /** The numbers of this member's vectors in a row. The last may lie past its end. */
  private vectorsOf({ shape }: Value): Index[] {
    const count = Math.ceil(shape.at(-1)! / lanes / this.slices);
    return range(0, count).map((step) => this.slice.plus(step * this.slices));
  }

  /** Joins each of these vectors with its like in other members, in an order that never varies. */
  private joinAmong(
    holders: readonly Index[],
    join: 'add' | 'max',
    vectors: readonly Operand[],
  ): Operand[] {
    const { k } = this.frame;
    const half = Index.register(k.snapshot(this.half), 2);
    k.assign(this.half, k.op('xor', this.half, 1));
    const placeOf = (i: number, holder: Index): Index =>
      lanesAt(
        half
          .plus(2 * i)
          .times(teamSize)
          .plus(holder),
        lanes,
        lanes,
      );
    const member = this.line.times(this.slices).plus(this.slice);
    vectors.forEach((vector, i) => storeAt(k, this.board, placeOf(i, member), vector));
    k.barrier();
    return vectors.map((_, i) =>
      holders
        .map((holder) => loadAt(k, this.board, placeOf(i, holder)))
        .reduce((x, y) => k.op(join, x, y)),
    );
  }
}
