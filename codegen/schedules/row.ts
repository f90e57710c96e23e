import type { Node, NodeOf, Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../ir/types.ts';
import { Index } from '../indexing/affine.ts';
import { emitInRange, lanesOf } from '../indexing/emit.ts';
import type { Operand } from '../kernel/ir.ts';
import { Accumulator, isReduction, type Partial } from './accumulator.ts';
import type { Frame } from './frame.ts';

/** One element, or one vector of them, among those that a row reduces. */
export interface Visit {
  /** Row-major in the kernel's whole domain. */
  readonly flat: Index;
  /** Row-major among the reduced axes. */
  readonly position: Index;
  /** Which of the independent accumulators takes it. */
  readonly slot: number;
  /** How many lanes hold elements, where vectors run along the row. */
  readonly count: Size;
}

/** How a schedule goes along a row. */
export interface Walk {
  /** How many lanes of a vector lie along the row; 1 where each lane has a row of its own. */
  readonly width: number;
  readonly slots: number;
  /** Whether `each` unrolls completely, so that partial results need no variables. */
  readonly isUnrolled: boolean;
  /** Whether a call may make the row too long for one running sum. `each` then calls `settle` now and then. */
  readonly mayBeLong?: boolean;
  each(visit: (visit: Visit) => void, settle?: () => void): void;
  /** Joins the partial results of the tasks that share the row, where several do. */
  share?(accumulator: Accumulator, partial: Partial): Partial;
  /** Runs `store` in just one of the tasks that share the row. */
  once?(store: () => void): void;
}

/** How far a row lies from another: row-major among the kept axes, and in the whole domain. */
export interface Shift {
  readonly row: Index | number;
  readonly flat: Index | number;
}

/** One of the rows that share their loops, with what its reductions have given so far. */
interface Row {
  readonly shift: Shift;
  readonly results: Map<Value, Operand>;
}

/**
 * The work on one row of a kernel: the elements that reduce to one result. It takes a pass for
 * each reduction that waits for another, as in softmax. With no reductions, a row is one element.
 */
export class RowWork {
  private readonly frame: Frame;
  private readonly passes: Accumulator[][] = [];
  /** The maxima and minima that an `argReduce` finds on its way, as in a pool that is trained. */
  private readonly extremes = new Map<Node, Value>();
  private readonly elementOutputs: Value[];
  private readonly rowOutputs: Value[];

  constructor(frame: Frame, size: number) {
    const { body, k } = frame;
    const passesBefore = new Map<Value, number>();
    const waitOf = (values: readonly Value[]): number =>
      Math.max(0, ...values.map((value) => passesBefore.get(value) ?? 0));
    for (const node of body.nodes) {
      const wait = waitOf(node.inputs);
      const finder =
        node.op === 'reduce' && body.nodes.find((other) => findsExtremeOf(other, node));
      if (finder) this.extremes.set(finder, node.outputs[0]);
      else if (isReduction(node)) (this.passes[wait] ??= []).push(new Accumulator(k, node));
      passesBefore.set(node.outputs[0], isReduction(node) ? wait + 1 : wait);
    }
    const reduces = this.passes.length > 0;
    const isPerElement = (output: Value): boolean => sizeOf(output.shape) === size;
    this.frame = frame;
    this.elementOutputs = body.outputs.filter(isPerElement);
    this.rowOutputs = reduces ? body.outputs.filter((output) => !isPerElement(output)) : [];
    if (this.elementOutputs.length > 0) this.passes[waitOf(this.elementOutputs)] ??= [];
  }

  /** `row` is row-major among the kept axes. The rows at each of `shifts` from it share its loops. */
  emit(row: Index, walk: Walk, shifts: readonly Shift[] = [{ row: 0, flat: 0 }]): void {
    const rows = shifts.map((shift): Row => ({ shift, results: new Map() }));
    const lanes = walk.width > 1 ? this.frame.lanes : lanesOf([row]);
    for (const [pass, accumulators] of this.passes.entries()) {
      // Stores wait for the last pass, as they may overwrite what the others read.
      const outputs = pass === this.passes.length - 1 ? this.elementOutputs : [];
      this.emitPass(accumulators, outputs, rows, walk, lanes);
    }
    const store = (): void =>
      this.forEach(rows, ({ shift }) => this.frame.storeAll(this.rowOutputs, row.plus(shift.row)));
    if (walk.once) walk.once(store);
    else store();
  }

  private forEach(rows: readonly Row[], body: (row: Row, at: number) => void): void {
    for (const [at, row] of rows.entries()) {
      for (const [value, result] of row.results) this.frame.elements.bind(value, result);
      body(row, at);
    }
  }

  private emitPass(
    accumulators: readonly Accumulator[],
    outputs: readonly Value[],
    rows: readonly Row[],
    walk: Walk,
    lanes: number,
  ): void {
    const { k, elements } = this.frame;
    const totals = rows.map(() =>
      accumulators.map((accumulator) => new Total(this.frame, accumulator, walk, lanes)),
    );
    const settling = totals.flat().flatMap(({ settle }) => settle ?? []);
    const visit = ({ flat, position, slot, count }: Visit): void =>
      this.forEach(rows, ({ shift }, at) => {
        for (const [i, accumulator] of accumulators.entries()) {
          let element = elements.atFlat(accumulator.node.inputs[0], flat.plus(shift.flat));
          if (!isAtMost(walk.width, count)) {
            element = k.select(
              emitInRange(k, Index.lane(lanes, lanes), count),
              element,
              accumulator.identity[0],
            );
          }
          totals[at][i].add(slot, accumulator.single(element, position));
        }
        this.frame.storeAll(outputs, flat.plus(shift.flat));
      });
    walk.each(
      visit,
      settling.length > 0 ? () => settling.forEach((settle) => settle()) : undefined,
    );
    for (const [at, { results }] of rows.entries()) {
      for (const [i, accumulator] of accumulators.entries()) {
        const own = accumulator.joinLanes(totals[at][i].result(), walk.width);
        const whole = walk.share?.(accumulator, own) ?? own;
        results.set(accumulator.node.outputs[0], whole.at(-1)!);
        const extreme = this.extremes.get(accumulator.node);
        if (extreme) results.set(extreme, whole[0]);
      }
    }
  }
}

function findsExtremeOf(node: Node, reduction: NodeOf<'reduce'>): boolean {
  return (
    node.op === 'argReduce' &&
    node.attrs.kind === reduction.attrs.kind &&
    node.inputs[0] === reduction.inputs[0]
  );
}

/** A running result in each slot. */
class Total {
  readonly add: (slot: number, next: Partial) => void;
  readonly result: () => Partial;
  /** Moves the sum so far aside. */
  readonly settle?: () => void;

  constructor({ k }: Frame, accumulator: Accumulator, walk: Walk, lanes: number) {
    const inOrder = walk.width === 1;
    if (walk.isUnrolled) {
      let total: Partial | undefined;
      this.add = (_, next) => (total = total ? accumulator.join(total, next, inOrder) : next);
      this.result = () => total!;
      return;
    }
    const slots = range(0, walk.slots).map(() =>
      accumulator.identity.map((part) => k.variable(k.splat(part, lanes))),
    );
    this.add = (slot, next) =>
      accumulator
        .join(slots[slot], next, inOrder)
        .forEach((part, i) => k.assign(slots[slot][i], part));
    const running = (): Partial =>
      accumulator.joinAll(slots.map((slot) => slot.map((part) => k.snapshot(part))));
    this.result = running;
    if (!walk.mayBeLong || accumulator.node.attrs.kind !== 'sum') return;
    const zero = k.splat(accumulator.identity[0], lanes);
    const settled = k.variable(zero);
    this.result = () => [k.add(settled, running()[0])];
    this.settle = () => {
      k.assign(settled, this.result()[0]);
      for (const [sum] of slots) k.assign(sum, zero);
    };
  }
}
