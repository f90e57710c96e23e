import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Value } from '../../ir/graph.ts';
import { axesOf } from '../../ir/shapes.ts';
import { minus, plus } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import type { Derivative } from './partials.ts';

/** A cotangent that is zero but for one stretch of one axis, as a slice's is. */
interface Piece {
  readonly padded: Value;
  readonly core: Value;
  readonly axis: number;
  readonly start: number;
}

/** Sums what flows back to each value. */
export class Cotangents {
  private readonly b: Builder;
  private readonly sums = new Map<Value, Value>();
  private readonly pieces = new Map<Value, Piece[]>();

  constructor(b: Builder) {
    this.b = b;
  }

  add(value: Value, g: Value): void {
    const piece = asPiece(g);
    if (!piece) this.accumulate(value, g);
    else if (this.pieces.has(value)) this.pieces.get(value)!.push(piece);
    else this.pieces.set(value, [piece]);
  }

  /** The total, once every user of `value` has added its part. */
  of(value: Value): Derivative {
    const pieces = this.pieces.get(value);
    if (pieces) {
      this.pieces.delete(value);
      const joined = this.join(pieces);
      for (const g of joined ? [joined] : pieces.map(({ padded }) => padded)) {
        this.accumulate(value, g);
      }
    }
    return this.sums.get(value);
  }

  private accumulate(value: Value, g: Value): void {
    const sum = this.sums.get(value);
    this.sums.set(value, sum ? this.b.add(sum, g) : g);
  }

  /** The pieces of a split go back together by one concat, where padding each is quadratic. */
  private join(pieces: readonly Piece[]): Value | undefined {
    const [{ axis, padded }] = pieces;
    if (pieces.length === 1) return undefined;
    const parts: Value[] = [];
    let end = 0;
    const fillTo = (position: number): void => {
      const shape = padded.shape.with(axis, minus(position, end));
      if (position !== end) parts.push(this.b.full({ dtype: padded.dtype, shape }, 0));
    };
    for (const piece of pieces.toSorted((p, q) => typical(p.start) - typical(q.start))) {
      if (piece.axis !== axis || !isAtMost(end, piece.start)) return undefined;
      fillTo(piece.start);
      parts.push(piece.core);
      end = plus(piece.start, piece.core.shape[axis]);
    }
    fillTo(padded.shape[axis]);
    return this.b.concat(parts, axis);
  }
}

function asPiece(padded: Value): Piece | undefined {
  const pad = definedBy(padded, 'pad');
  if (pad?.attrs.value !== 0) return undefined;
  const [core] = pad.inputs;
  const axes = axesOf(core.shape).filter((axis) => core.shape[axis] !== padded.shape[axis]);
  if (axes.length !== 1) return undefined;
  return { padded, core, axis: axes[0], start: pad.attrs.pad[axes[0]][0] };
}
