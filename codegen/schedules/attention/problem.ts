import { computeType } from '../../../ir/dtypes.ts';
import type { Value } from '../../../ir/graph.ts';
import type { AttentionAttrs } from '../../../ir/ops.ts';
import { farthest } from '../../../ir/routines/attention.ts';
import { range } from '../../../ir/shapes.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import { flatten, Index } from '../../indexing/affine.ts';
import { allOf, emitIndex, emitInRange } from '../../indexing/emit.ts';
import { lanesAt } from '../../indexing/loops.ts';
import { literal } from '../../kernel/builder.ts';
import type { Operand, Register } from '../../kernel/ir.ts';
import { applyElementwise } from '../../math/index.ts';
import { Frame } from '../frame.ts';

/** Some queries of one member of a group, and some keys. Either may differ from lane to lane. */
export interface Meeting {
  readonly member: Index;
  readonly query: Index;
  readonly key: Index;
}

/** A stretch of queries or keys, as i32. */
export interface Stretch {
  readonly start: Operand;
  readonly stop: Operand;
}

/** The operands of attention at one place in the batch, and what its masks and positions hide. */
export class Attention {
  readonly frame: Frame;
  readonly attrs: AttentionAttrs;
  readonly q: Value;
  readonly keys: Value;
  readonly values: Value;
  private readonly masks: readonly Value[];
  private readonly batch: readonly Index[];
  private readonly offset: Operand;

  constructor(
    frame: Frame,
    operands: readonly Value[],
    attrs: AttentionAttrs,
    batch: readonly Index[],
  ) {
    const { k, elements } = frame;
    const [q, keys, values, offset, ...masks] = operands;
    [this.frame, this.attrs, this.batch] = [frame, attrs, batch];
    [this.q, this.keys, this.values, this.masks] = [q, keys, values, masks];
    this.offset = k.op(
      'max',
      k.op('min', elements.at(offset, batch.slice(0, offset.shape.length)), farthest),
      -farthest,
    );
  }

  at(value: Value, ...position: Index[]): Operand {
    return this.frame.elements.at(value, [...this.batch, ...position]);
  }

  /** Where an element of a result is. `part` counts only if the result has that axis. */
  flatAt(result: Value, part: Index, ...position: Index[]): Index {
    return flatten([part, ...this.batch, ...position].slice(-result.shape.length), result.shape);
  }

  /** A whole row of an operand as vectors, with zeros past its end. */
  row(value: Value, ...position: Index[]): Operand[] {
    const { k, lanes } = this.frame;
    return this.stepsOver(value).map((along, step) =>
      k.select(
        emitInRange(k, Index.lane(lanes, lanes), value.shape.at(-1)! - step * lanes),
        k.splat(this.at(value, ...position, along), lanes),
        0,
      ),
    );
  }

  /** Variables to add up a row like those of `value`. */
  zeroRow(value: Value): Register[] {
    return this.stepsOver(value).map(() => this.frame.k.variable(this.constant(0)));
  }

  storeRow(result: Value, row: readonly Operand[], part: Index, ...position: Index[]): void {
    this.stepsOver(result).forEach((along, step) =>
      this.frame.store(result, this.flatAt(result, part, ...position, along), row[step]),
    );
  }

  /** A vector whose lanes add up to the dot product of two rows. */
  laneProducts([first, ...rest]: readonly Operand[], other: readonly Operand[]): Operand {
    const { k } = this.frame;
    return rest.reduce(
      (sum, x, step) => k.op('multiplyAdd', x, other[step + 1], sum),
      k.mul(first, other[0]),
    );
  }

  constant(value: number): Operand {
    return literal(computeType(this.q.dtype), value, this.frame.lanes);
  }

  exp(x: Operand): Operand {
    return applyElementwise(this.frame.k, 'exp', this.q.dtype, [x]);
  }

  /** What is taken from scores before `exp`, given the greatest of them. */
  shiftFor(peak: Operand): Operand {
    return this.frame.k.select(this.isEmpty(peak), 0, peak);
  }

  /** The statistics that are stored, and the factor for the result. */
  conclude(peak: Operand, sum: Operand): { statistics: Operand[]; factor: Operand } {
    const { k } = this.frame;
    if (this.attrs.parts !== undefined)
      return { statistics: [peak, sum], factor: this.constant(1) };
    const total = this.attrs.zeroesEmpty ? k.select(k.compare('eq', sum, 0), 1, sum) : sum;
    return { statistics: [this.shiftFor(peak), total], factor: k.div(1, total) };
  }

  /** The score for a dot product, and whether it still depends on that. */
  score(product: Operand, { member, query, key }: Meeting): { score: Operand; keeps: Operand } {
    const { k, elements } = this.frame;
    const { scale, fills, causal, window } = this.attrs;
    const position = [
      ...this.batch,
      member,
      query.clamped(this.q.shape.at(-2)!),
      key.clamped(this.keys.shape.at(-2)!),
    ];
    const masks = this.masks.map((mask) =>
      elements.at(
        mask,
        position.map((i, axis) => (mask.shape[axis] === 1 ? Index.of(0) : i)),
      ),
    );
    const filters = masks.flatMap((keeps, i) =>
      keeps.scalar === 'bool' ? { keeps, fill: fills[i] } : [],
    );
    if (causal || window !== undefined) {
      const { start, stop } = this.inSightOf(emitIndex(k, query));
      const limits = [k.compare('lt', emitIndex(k, key), stop)];
      if (window !== undefined) limits.push(k.compare('le', start, emitIndex(k, key)));
      filters.push({ keeps: allOf(k, limits), fill: -Infinity });
    }
    const biases = masks.filter(({ scalar }) => scalar !== 'bool');
    const biased = biases.reduce((x, bias) => k.add(x, bias), k.mul(product, scale));
    return {
      score: filters.reduce((x, { keeps, fill }) => k.select(keeps, x, fill), biased),
      keeps: allOf(
        k,
        filters.map(({ keeps }) => keeps),
      ),
    };
  }

  /** The keys that any of these queries may see. */
  keysFor(first: Index, last: Index): Stretch {
    const [from, to] = [first, last].map((query) => this.inSightOf(emitIndex(this.frame.k, query)));
    return this.within({ start: from.start, stop: to.stop }, this.keys);
  }

  /** The queries that may see any of these keys. */
  queriesFor(first: Index, last: Index): Stretch {
    const { k } = this.frame;
    const { start, stop } = this.inSightOf(literal('i32', 0));
    return this.within(
      {
        start: k.add(k.sub(emitIndex(k, first), stop), 1),
        stop: k.add(k.sub(emitIndex(k, last), start), 1),
      },
      this.q,
    );
  }

  /** Goes over a stretch in blocks, giving the first of each and how many it holds. */
  forBlocks(
    { start, stop }: Stretch,
    of: Value,
    size: number,
    body: (first: Index, count: Index) => void,
  ): void {
    const { k } = this.frame;
    const length = of.shape.at(-2)!;
    k.loop(
      start,
      stop,
      size,
      (first) =>
        body(
          Index.register(first, length),
          Index.register(k.op('min', k.sub(stop, first), size), size + 1),
        ),
      ceilDiv(length, size),
    );
  }

  private stepsOver({ shape }: Value): Index[] {
    const [{ lanes }, length] = [this.frame, shape.at(-1)!];
    return range(0, Math.ceil(length / lanes)).map((step) =>
      lanesAt(Index.of(step), Math.min(lanes, length - step * lanes), lanes),
    );
  }

  private inSightOf(query: Operand): Stretch {
    const { k } = this.frame;
    const { causal, window } = this.attrs;
    const position = k.add(query, this.offset);
    return {
      start: window === undefined ? literal('i32', -farthest) : k.sub(position, window - 1),
      stop:
        causal || window !== undefined
          ? k.add(position, causal ? 1 : window!)
          : literal('i32', 2 * farthest),
    };
  }

  private within({ start, stop }: Stretch, { shape }: Value): Stretch {
    const { k } = this.frame;
    return { start: k.op('max', start, 0), stop: k.op('min', stop, shape.at(-2)!) };
  }

  private isEmpty(peak: Operand): Operand {
    return applyElementwise(this.frame.k, 'eq', this.q.dtype, [peak, this.constant(-Infinity)]);
  }
}
