import type { Graph, NodeOf } from '../../ir/graph.ts';
import { divides, exactQuotient, minus } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { magnitudeOf } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import type { Target } from '../../ir/target.ts';
import { type Run, runsOf } from '../../ir/tiling.ts';
import { sizeOf } from '../../ir/types.ts';
import { type Atom, flatten, Index } from '../indexing/affine.ts';
import { literal } from '../kernel/builder.ts';
import { isReduction } from './accumulator.ts';
import { computedPart, Frame } from './frame.ts';
import { RowWork } from './row.ts';

/** The loops of an elementwise or reducing kernel. */
export interface Domain {
  readonly axes: readonly Run[];
  /** The axis that vectors run along, if any is worth it. */
  readonly vectorAxis: number | undefined;
  /** The axes from the outermost loop to the innermost. */
  readonly order: readonly number[];
  /** For each load and store, how far it typically moves with a step along each axis. */
  strides(): number[][];
}

/** What one element of the kernel needs, in terms of an atom for each axis. */
interface Probe {
  readonly keys: readonly (string | undefined)[];
  readonly accesses: Frame['elements']['accesses'];
  readonly lanes: number;
  /** In a piece of a pad or a concatenation this long, most vectors are plain loads. */
  readonly longPiece: number;
}

export function runsOfBody(body: Graph): Run[] {
  const reduction = body.nodes.find(isReduction);
  if (reduction) return runsOf(reduction.inputs[0].shape, reduction.attrs.axes);
  return runsOf(
    [
      body.outputs.map((output) => sizeOf(computedPart(output).shape)).find((size) => size !== 1) ??
        1,
    ],
    [],
  );
}

/** The row-major index among the reduced axes, or among the kept ones. */
export function flattenSome(
  axes: readonly Run[],
  indices: readonly Index[],
  reduced: boolean,
): Index {
  const chosen = [...axes.keys()].filter((axis) => axes[axis].reduced === reduced);
  return flatten(
    chosen.map((axis) => indices[axis]),
    chosen.map((axis) => axes[axis].length),
  );
}

/**
 * Starts from as few loops as possible, and splits one wherever an access would have to divide its
 * counter. Then picks the axis along which most accesses are contiguous.
 */
export function chooseDomain(node: NodeOf<'fused'>, target: Target): Domain {
  let axes = runsOfBody(node.regions[0]);
  for (;;) {
    const probe = probeAccesses(node, target, axes);
    const finer = axes.flatMap((axis, i) => splitAxis(axis, divisorsOf(probe, probe.keys[i])));
    if (finer.length === axes.length) {
      const vectorAxis = cheapestAxis(axes, probe, node.regions[0]);
      const strides = (): number[][] =>
        probe.accesses
          .filter(({ touchesMemory }) => touchesMemory)
          .map(({ index }) => probe.keys.map((key) => strideAlong(throughClamps(index, 0), key)));
      return { axes, vectorAxis, order: loopOrder(axes, probe, vectorAxis), strides };
    }
    axes = finer;
  }
}

function probeAccesses(node: NodeOf<'fused'>, target: Target, axes: readonly Run[]): Probe {
  const frame = new Frame(node, target);
  const { k } = frame;
  const lengths = axes.map(({ length }) => length);
  const indices = lengths.map((length) =>
    Index.register(k.snapshot(k.variable(literal('i32', 0))), length),
  );
  const visit = {
    flat: flatten(indices, lengths),
    position: flattenSome(axes, indices, true),
    slot: 0,
    count: 1,
  };
  const walk = {
    width: 1,
    slots: 1,
    isUnrolled: true,
    each: (each: (at: typeof visit) => void) => each(visit),
  };
  new RowWork(frame, sizeOf(lengths)).emit(flattenSome(axes, indices, false), walk);
  const keys = indices.map((index) => index.terms.at(0)?.atom.key);
  const longPiece = target.runsInLockstep ? Infinity : 2 * frame.lanes;
  return { keys, accesses: frame.elements.accesses, lanes: frame.lanes, longPiece };
}

/** Every atom in an index, at any depth. */
function atomsIn(index: Index): Atom[] {
  return index.terms.flatMap(({ atom }) => ('of' in atom ? [atom, ...atomsIn(atom.of)] : [atom]));
}

/** An index as it is away from the edges of long pieces. */
function throughClamps(index: Index, longPiece: number): Index {
  return index.substitute((atom) =>
    atom.kind === 'clamp' && typical(minus(atom.max, atom.min)) + 1 >= longPiece
      ? throughClamps(atom.of, longPiece)
      : undefined,
  );
}

function strideAlong({ terms }: Index, key: string | undefined): number {
  return Math.abs(typical(terms.find(({ atom }) => atom.key === key)?.factor ?? 0));
}

function divisorsOf(probe: Probe, key: string | undefined): number[] {
  return probe.accesses
    .flatMap(({ index }) => atomsIn(index))
    .flatMap((atom) =>
      atom.kind !== 'quotient'
        ? []
        : atom.of.terms
            .filter((term) => term.atom.key === key)
            .flatMap(({ factor }) => exactQuotient(atom.by, magnitudeOf(factor)) ?? []),
    );
}

function splitAxis({ length, reduced }: Run, divisors: Size[]): Run[] {
  const inner = divisors
    .sort((x, y) => typical(x) - typical(y))
    .find(
      (divisor) =>
        divisor !== 1 && divisor !== length && typical(divisor) >= 0 && divides(divisor, length),
    );
  if (!inner) return [{ length, reduced }];
  const outer = splitAxis(
    { length: exactQuotient(length, inner)!, reduced },
    divisors.flatMap((divisor) => exactQuotient(divisor, inner) ?? []),
  );
  return [...outer, { length: inner, reduced }];
}

function cheapestAxis(axes: readonly Run[], probe: Probe, body: Graph): number | undefined {
  const rowLength = Math.max(
    1,
    typical(sizeOf(axes.filter(({ reduced }) => reduced).map(({ length }) => length))),
  );
  const reducedKeys = probe.keys.filter((_, axis) => axes[axis].reduced);
  const reductions = body.nodes.filter(isReduction).length;

  // In instructions for each element.
  const costAlong = (axis: number | undefined): number => {
    const used = axis === undefined ? 1 : lanesUsed(axes[axis].length, probe.lanes);
    const key = axis === undefined ? undefined : probe.keys[axis];
    let cost = body.nodes.length / 2;
    for (const { index: exact, touchesMemory } of probe.accesses) {
      const index = throughClamps(exact, probe.longPiece);
      const atoms = atomsIn(index);
      const mentions = atoms.filter((atom) => atom.key === key).length;
      const factor = index.terms.find(({ atom }) => atom.key === key)?.factor;
      const isIndirect = atoms.some(
        (atom) => atom.kind === 'register' && !probe.keys.includes(atom.key),
      );
      const isLinear = mentions === (factor === undefined ? 0 : 1);
      const isContiguous =
        isLinear &&
        (factor === 1 || (factor === undefined && (!isIndirect || axis === axes.length - 1)));
      const perRow = !isIndirect && !atoms.some((atom) => reducedKeys.includes(atom.key));
      const each = isContiguous || (isLinear && !touchesMemory) ? 1 : used * (isLinear ? 1.5 : 2);
      cost += perRow ? each / rowLength : each;
    }
    const joiningLanes =
      axis !== undefined && axes[axis].reduced ? (2 * reductions * used) / rowLength : 0;
    return cost / used + joiningLanes;
  };

  if (probe.lanes === 1) return undefined;
  const candidates = [...[...axes.keys()].reverse(), undefined];
  const costs = candidates.map(costAlong);
  return candidates[costs.indexOf(Math.min(...costs))];
}

/** On average. The last vector of a named axis is half full. */
function lanesUsed(length: Size, lanes: number): number {
  const sample = Math.max(1, typical(length));
  const isOpen = !isFixed(length) && !divides(lanes, length);
  return sample / Math.max(1, isOpen ? sample / lanes + 0.5 : Math.ceil(sample / lanes));
}

/** Orders the loops so that cache lines are used up while they are at hand. */
function loopOrder(axes: readonly Run[], probe: Probe, vectorAxis: number | undefined): number[] {
  const order = [...axes.keys()];
  if (vectorAxis === undefined) return order;
  const strideOf = (index: Index, axis: number): number => strideAlong(index, probe.keys[axis]);
  const movingAlong = (axis: number): Index[] =>
    probe.accesses
      .filter(({ index, touchesMemory }) => touchesMemory && strideOf(index, axis) > 0)
      .map(({ index }) => index);
  const others = order.filter((axis) => axis !== vectorAxis);

  if (axes[vectorAxis].reduced) {
    // In a product of a large array and a small one, the small one is what should be read again.
    const extent = (axis: number): number =>
      axes[axis].reduced ? 0 : Math.max(0, ...movingAlong(axis).map(({ max }) => typical(max)));
    return [...others.sort((x, y) => extent(y) - extent(x)), vectorAxis];
  }

  // In a transposing copy each lane has a line to itself, so the loops follow that array.
  const moving = movingAlong(vectorAxis);
  const scattered = moving.filter((index) => strideOf(index, vectorAxis) > 1);
  const transposes =
    2 * scattered.length >= Math.max(1, moving.length) && axes.every(({ reduced }) => !reduced);
  if (!transposes) return [...others, vectorAxis];
  const reach = (axis: number): number => strideOf(scattered[0], axis) || Number.MAX_SAFE_INTEGER;
  return order.sort((x, y) => reach(y) - reach(x));
}
