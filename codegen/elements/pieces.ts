// Pads and concatenations: values that are made of pieces along an axis.
import type { NodeOf, Value } from '../../ir/graph.ts';
import { minus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import type { Index } from '../indexing/affine.ts';
import { allOf, emitInRange } from '../indexing/emit.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { constantOf } from '../math/index.ts';
import { either, type Position, type Source, zeroOf } from './source.ts';

interface Piece {
  readonly length: number;
  /** The element at an index within the piece. */
  at(index: Index): Operand;
}

export function paddedElement(source: Source, node: NodeOf<'pad'>, position: Position): Operand {
  const { k } = source;
  const [x] = node.inputs;
  const { pad, value } = node.attrs;
  const padding = constantOf(x.dtype, value);
  const elementAt = (inner: Position): Operand => {
    const isInside = allOf(
      k,
      inner.map((i, axis) => source.inRange(i, x.shape[axis])),
    );
    const nearest = inner.map((i, axis) => i.clamped(x.shape[axis]));
    return k.select(isInside, source.nearest(x, nearest), padding);
  };
  const inner = position.map((i, axis) => i.minus(pad[axis][0]));
  const axis = inner.findIndex((i, axis) => i.perLane && !i.isWithin(x.shape[axis]));
  if (axis < 0) return elementAt(inner);
  const [before, after] = pad[axis].map((length) => ({ length, at: () => padding }));
  const inside = { length: x.shape[axis], at: (i: Index) => elementAt(inner.with(axis, i)) };
  return byWholeVectors(k, node.outputs[0], position[axis], [before, inside, after], () =>
    elementAt(inner),
  );
}

export function joinedElement(source: Source, node: NodeOf<'concat'>, position: Position): Operand {
  const { k } = source;
  const { axis } = node.attrs;
  const [result] = node.outputs;
  const pieces = node.inputs.map((input) => ({
    length: input.shape[axis],
    at: (i: Index) => source.nearest(input, position.with(axis, i)),
  }));
  const choose = ([first, ...rest]: readonly Piece[], index: Index): Operand => {
    const fromFirst = (): Operand => first.at(index.clamped(first.length));
    const fromRest = (): Operand => choose(rest, index.minus(first.length));
    if (rest.length === 0) return fromFirst();
    const isInFirst = source.inRange(index, first.length);
    if (isInFirst.lanes > 1) return k.select(isInFirst, fromFirst(), fromRest());
    return either(k, isInFirst, zeroOf(result, position), fromFirst, fromRest);
  };
  return byWholeVectors(k, result, position[axis], pieces, () => choose(pieces, position[axis]));
}

/** A vector within one piece is a plain load. Only one that straddles two goes lane by lane. */
function byWholeVectors(
  k: KernelBuilder,
  result: Value,
  index: Index,
  pieces: readonly Piece[],
  straddling: () => Operand,
): Operand {
  const [lane, ...others] = index.terms.filter(({ atom }) => atom.perLane);
  const isRun = lane?.atom.kind === 'lane' && isBelow(0, lane.factor) && others.length === 0;
  if (!isRun || k.target.runsInLockstep) return straddling();
  const reach = times(lane.factor, lane.atom.max);
  const from = ([piece, ...rest]: readonly Piece[], at: Index): Operand => {
    if (!piece) return straddling();
    const later = (): Operand => from(rest, at.minus(piece.length));
    if (isAtMost(piece.length, reach)) return later();
    const isWithin = emitInRange(k, at.firstLane(), minus(piece.length, reach));
    return either(
      k,
      isWithin,
      zeroOf(result, [index]),
      () => piece.at(at.within(0, minus(piece.length, 1))),
      later,
    );
  };
  return from(pieces, index);
}
