import type { NodeOf } from '../../../ir/graph.ts';
import { quantisedPanel } from '../../../ir/inference/routines.ts';
import { shiftOfField } from '../../../ir/routines/quantised.ts';
import { range } from '../../../ir/shapes.ts';
import { minus } from '../../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { intervalOf } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { blockOf, codesAt, scalesAt } from '../../elements/quantised.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex, emitInRange, named } from '../../indexing/emit.ts';
import { forPart, forSteps, lanesAt, repeat, splitIndex, taskIn } from '../../indexing/loops.ts';
import { literal } from '../../kernel/builder.ts';
import type { Kernel, Memory, Operand } from '../../kernel/ir.ts';
import { acrossLanes } from '../../kernel/shuffles.ts';
import { magnitudeBits } from '../../math/float.ts';
import { Frame } from '../frame.ts';
import { RowWork } from '../row.ts';
import { lengthsOf, type Offsets, offsetsAt, type Problem, volumeOf } from './problem.ts';
import { emitEpilogue } from './tile.ts';

// Quantised weights times activations that are rounded to 16 bits, with a scale for each row. The
// weights are stored in the order of a register tile, so one schedule serves any number of rows.

/** Of a row's largest activation, as an integer. */
const leadingBit = 2 ** 14;
const exponentBits = 0x7f80_0000;
/** Carries into the exponent of a float that would round up to 2¹⁵. */
const roundingUp = 0x100;
/** The sums of a longer block could overflow. */
const longestBlock = 256;
/** Vectors of columns in a group, whose sums are finished together. */
const mostVectors = 4;
/** Activations that a task keeps, as pairs: a part of any recent L2 cache. */
const keptPairs = 2 ** 16;
/** How far ahead the codes are fetched, in words of each column. */
const lead = 64;

export function suitsIntegers(
  { right, batch, depth, columns, window, bands }: Problem,
  { target, lanes }: Frame,
): boolean {
  const { quantised, offset } = right;
  if (!quantised || !target.hasIntegerDots || lanes === 1 || blockOf(quantised) > longestBlock)
    return false;
  const isWhole = offset === 0 && volumeOf(batch) === 1 && window.length + bands.length === 0;
  return (
    isWhole &&
    depth.length === 1 &&
    depth[0].right === quantised.outputs[0].shape[1] &&
    columns.right === 1
  );
}

export function contractInIntegers(frame: Frame, problem: Problem, target: CpuTarget): Kernel {
  return new IntegerContraction(frame, problem, target).emit();
}

class IntegerContraction {
  private readonly frame: Frame;
  private readonly problem: Problem;
  private readonly weights: NodeOf<'dequantise'>;
  private readonly work: RowWork;
  private readonly threads: number;
  private readonly tallest: number;
  private readonly groupVectors: number;
  private readonly blocks: number;
  /** Whether both operands are bytes, and go four to a lane as they are. */
  private readonly inBytes: boolean;
  private readonly rowPairs: number;
  private readonly taskRows: number;
  /** `[row, pair]`. */
  private readonly pairs: Memory;
  private readonly rowScales: Memory;
  /** `[row, column]`, for one strip of one group. */
  private readonly sums: Memory;

  constructor(frame: Frame, problem: Problem, { registers, threads }: CpuTarget) {
    const { k, lanes } = frame;
    this.frame = frame;
    this.problem = problem;
    this.weights = problem.right.quantised!;
    this.work = new RowWork(frame, sizeOf(problem.result.shape));
    this.threads = threads;
    this.inBytes = frame.target.hasByteDots && problem.left.isU8 && this.weights.attrs.bits === 8;
    this.tallest = registers >= 32 ? 8 : 4;
    // A few wide groups would leave one thread with more than the others.
    const wide = Math.ceil(problem.columns.length / (mostVectors * lanes));
    const isUneven = wide % threads !== 0 && wide < 8 * threads;
    this.groupVectors = isUneven ? Math.max(mostVectors / 2, quantisedPanel / lanes) : mostVectors;
    this.blocks = Math.ceil(problem.depth[0].length / blockOf(this.weights));
    // A spare vector keeps rows out of each other's cache sets.
    this.rowPairs = lanes * (Math.ceil((this.blocks * blockOf(this.weights)) / 2 / lanes) + 1);
    const strips =
      Math.min(keptPairs / this.rowPairs, 128, intervalOf(volumeOf(problem.rows)).most) /
      this.tallest;
    this.taskRows = this.tallest * Math.max(1, Math.ceil(strips));
    this.pairs = k.memory('local', 'i32', this.taskRows * this.rowPairs);
    this.rowScales = k.memory('local', 'f32', this.taskRows);
    this.sums = k.memory('local', 'f32', this.tallest * this.groupVectors * lanes);
  }

  emit(): Kernel {
    const { frame, problem, taskRows, tallest, groupVectors } = this;
    const { k, lanes } = frame;
    const rows = volumeOf(problem.rows);
    const groups = Math.ceil(problem.columns.length / (groupVectors * lanes));
    const taskGroups = Math.ceil(
      groups /
        (groups >= 64 * this.threads
          ? 8 * this.threads
          : groups >= 16 * this.threads
            ? 2 * this.threads
            : this.threads),
    );
    const grid = [ceilDiv(rows, taskRows), Math.ceil(groups / taskGroups)];
    const [rowBlock, columnBlock] = taskIn(k, grid);
    const first = rowBlock.times(taskRows);
    const count = named(
      k,
      Index.of(rows)
        .minus(first)
        .clamped(taskRows + 1),
    );
    const offsetsOf = (row: Index): Offsets =>
      offsetsAt(
        problem.rows,
        splitIndex(k, first.plus(row).within(0, minus(rows, 1)), lengthsOf(problem.rows)),
      );
    repeat(k, count, (row) =>
      this[problem.left.isU8 ? 'packRow' : 'roundRow'](row, offsetsOf(row).left),
    );
    forPart(k, groups, 1, columnBlock, taskGroups, (group) =>
      repeat(k, count.plus(tallest - 1).over(tallest), (strip) => {
        const top = strip.times(tallest);
        const height = named(k, count.minus(top).clamped(tallest + 1));
        const upTo = (most: number) => (): void => {
          const own = (): void => this.multiply(top, most, group);
          if (most === tallest || isAtMost(rows, most)) own();
          else k.when(emitInRange(k, height, most + 1), own, upTo(2 * most));
        };
        upTo(1)();
        repeat(k, height, (row) => this.finishRow(row, top, group, offsetsOf(top.plus(row))));
      }),
    );
    return frame.finish(sizeOf(grid));
  }

  /** A vector of a row's activations, with zeros after the first `count`. */
  private activations(start: Index, step: Index, count: number): Operand {
    const { k, lanes } = this.frame;
    const { left, depth } = this.problem;
    if (count <= 0) return literal('f32', 0, lanes);
    const x = left.load(
      start
        .plus(left.offset)
        .plus(lanesAt(step, Math.min(count, lanes), lanes).times(depth[0].left)),
    );
    return k.select(
      emitInRange(k, Index.lane(lanes, lanes), Math.min(count, lanes)),
      k.splat(x, lanes),
      0,
    );
  }

  /** Stores a row as words of `fields` integers, laid out as those of the weights are. */
  private storeRow(
    row: Index,
    start: Index,
    fields: number,
    integerOf: (x: Operand) => Operand,
  ): void {
    const { k, lanes } = this.frame;
    const [{ length }, bits] = [this.problem.depth[0], 32 / fields];
    // The vectors of every `fields`th element, from vectors of neighbours.
    const dealt = (vectors: Operand[]): Operand[] => {
      if (vectors.length === 1) return vectors;
      const [evens, odds] = [0, 1].map((parity) => {
        const picks = range(0, lanes).map((lane) => 2 * lane + parity);
        return dealt(
          range(0, vectors.length / 2).map((i) =>
            k.shuffle(vectors[2 * i], vectors[2 * i + 1], picks),
          ),
        );
      });
      return evens.flatMap((even, i) => [even, odds[i]]);
    };
    const store = (step: Index, count: number): void => {
      const integers = range(0, fields).map((i) =>
        k.convert(
          integerOf(this.activations(start, step.times(fields).plus(i), count - i * lanes)),
          'i32',
        ),
      );
      const words = dealt(integers)
        .map((field, i) =>
          i === 0
            ? k.op('and', field, 2 ** bits - 1)
            : k.shift('shiftLeft', field, shiftOfField(i, bits)),
        )
        .reduce((word, field) => k.op('or', word, field));
      storeAt(k, this.pairs, row.times(this.rowPairs).plus(lanesAt(step, lanes, lanes)), words);
    };
    forSteps(k, length, fields * lanes, 1, store);
    const filled = Math.ceil((this.blocks * blockOf(this.weights)) / fields / lanes);
    for (const step of range(Math.ceil(length / fields / lanes), filled))
      storeAt(
        k,
        this.pairs,
        row.times(this.rowPairs).plus(lanesAt(Index.of(step), lanes, lanes)),
        literal('i32', 0, lanes),
      );
  }

  private packRow(row: Index, start: Index): void {
    storeAt(this.frame.k, this.rowScales, row, literal('f32', 1));
    this.storeRow(row, start, this.inBytes ? 4 : 2, (x) => x);
  }

  private roundRow(row: Index, start: Index): void {
    const { k, lanes } = this.frame;
    const [{ length }] = this.problem.depth;
    // As integers, magnitudes keep their order, and NaN is the greatest. It then spreads by the scale.
    const peaks = k.variable(literal('i32', 0, lanes));
    forSteps(k, length, lanes, 1, (step, count) =>
      k.assign(peaks, k.op('max', peaks, magnitudeBits(k, this.activations(start, step, count)))),
    );
    const peak = k.op(
      'max',
      acrossLanes(k, k.snapshot(peaks), 'max'),
      k.bitcast(literal('f32', 2 ** -110), 'i32'),
    );
    // A power of two rounds nothing itself, so activations that are small integers stay exact.
    const power = k.bitcast(k.op('and', k.add(peak, roundingUp), exponentBits), 'f32');
    const factor = k.div(leadingBit, power);
    const fault = k.sub(k.bitcast(peak, 'f32'), k.bitcast(peak, 'f32'));
    storeAt(k, this.rowScales, row, k.extract(k.add(k.div(power, leadingBit), fault), 0));
    this.storeRow(row, start, 2, (x) => k.op('nearest', k.mul(x, factor)));
  }

  /** Rows past the last are whatever the scratch holds, and are never finished. */
  private multiply(top: Index, height: number, group: Index): void {
    const { frame, weights, groupVectors } = this;
    const { k, lanes, elements } = frame;
    const { bits } = weights.attrs;
    const [blockWords, wordPairs] = [(blockOf(weights) * bits) / 32, this.inBytes ? 1 : 16 / bits];
    // Memory is fastest as one stream, and that is all that a lone row waits for.
    const width =
      height === 1
        ? quantisedPanel / lanes
        : 2 * height <= this.tallest
          ? groupVectors
          : mostVectors / 2;
    repeat(k, groupVectors / width, (part) => {
      const places = range(0, width).map((i) => part.times(width).plus(i));
      const columns = places.map((place) =>
        lanesAt(
          named(
            k,
            group
              .times(groupVectors)
              .plus(place)
              .clamped(weights.outputs[0].shape[1] / lanes),
          ),
          lanes,
          lanes,
        ),
      );
      const sumAt = (row: number, i: number): Index =>
        lanesAt(places[i].plus(row * groupVectors), lanes, lanes);
      const tile = <T>(make: (row: number, i: number) => T): T[][] =>
        range(0, height).map((row) => range(0, width).map((i) => make(row, i)));
      tile((row, i) => storeAt(k, this.sums, sumAt(row, i), literal('f32', 0)));
      repeat(k, this.blocks, (block) => {
        const totals = tile(() => k.variable(literal('i32', 0, lanes)));
        repeat(k, blockWords, (step) => {
          const word = block.times(blockWords).plus(step);
          const codes = columns.map((column) => codesAt(elements, weights, word, column));
          if (k.target.canPrefetch)
            for (const column of columns) this.fetchAhead(word, column.firstLane());
          for (const pair of range(0, wordPairs)) {
            const rise = 16 - bits - shiftOfField(2 * pair, bits);
            const integers = codes.map((code) =>
              this.inBytes
                ? code
                : k.shift('shiftPairs', rise ? k.shift('shiftLeft', code, rise) : code, 16 - bits),
            );
            totals.forEach((line, row) => {
              const x = loadAt(
                k,
                this.pairs,
                top.plus(row).times(this.rowPairs).plus(word.times(wordPairs)).plus(pair),
              );
              line.forEach((total, i) =>
                k.assign(total, k[this.inBytes ? 'dotBytes' : 'dotPairs'](total, x, integers[i])),
              );
            });
          }
        });
        const scales = columns.map((column) => scalesAt(elements, weights, block, column));
        tile((row, i) => {
          const before = loadAt(k, this.sums, sumAt(row, i));
          storeAt(
            k,
            this.sums,
            sumAt(row, i),
            k.op('multiplyAdd', k.convert(totals[row][i], 'f32'), scales[i], before),
          );
        });
      });
    });
  }

  private fetchAhead(word: Index, column: Index): void {
    const { frame } = this;
    const [codes] = this.weights.inputs;
    const row = column.over(quantisedPanel).times(codes.shape[1]).plus(word).plus(lead);
    frame.k.prefetch(frame.memoryOf(codes), emitIndex(frame.k, row.times(quantisedPanel)));
  }

  private finishRow(row: Index, top: Index, group: Index, start: Offsets): void {
    const { frame, problem, groupVectors } = this;
    const { k, lanes } = frame;
    const scale = loadAt(k, this.rowScales, top.plus(row));
    forPart(k, problem.columns.length, lanes, group, groupVectors, (vector, count) => {
      const place = vector.minus(group.times(groupVectors)).within(0, groupVectors - 1);
      const at = offsetsAt([problem.columns], [lanesAt(vector, count, lanes)], start);
      emitEpilogue(frame, this.work, problem, at, () =>
        k.mul(
          loadAt(k, this.sums, lanesAt(row.times(groupVectors).plus(place), count, lanes)),
          scale,
        ),
      );
    });
  }
}
