import { isFloat } from '../../ir/dtypes.ts';
import type { Node } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { reduceIdentity, reductionSteps } from '../../ir/tiling.ts';
import { Index } from '../indexing/affine.ts';
import { emitIndex, emitInRange } from '../indexing/emit.ts';
import { literal, type KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { applyElementwise, constantOf } from '../math/index.ts';

export type Reduction = Node<'reduce' | 'argReduce'>;

/** A partial result: a value, and for `argReduce` the position that it came from. */
export type Partial = readonly Operand[];

export function isReduction(node: Node): node is Reduction {
  return node.op === 'reduce' || node.op === 'argReduce';
}

/** How the partial results of one reduction start, grow and join. */
export class Accumulator {
  readonly node: Reduction;
  readonly identity: Partial;
  private readonly k: KernelBuilder;

  constructor(k: KernelBuilder, node: Reduction) {
    const { dtype } = node.inputs[0];
    const value = constantOf(dtype, reduceIdentity(node.attrs.kind, dtype));
    this.k = k;
    this.node = node;
    this.identity = node.op === 'reduce' ? [value] : [value, literal('i32', 0)];
  }

  single(element: Operand, position: Index): Partial {
    return this.node.op === 'reduce' ? [element] : [element, emitIndex(this.k, position)];
  }

  /** With `inOrder`, `next` is known to come from later positions than `best`. */
  join(best: Partial, next: Partial, inOrder: boolean): Partial {
    const { k, node } = this;
    const { dtype } = node.inputs[0];
    if (node.op === 'reduce') {
      return [applyElementwise(k, reductionSteps[node.attrs.kind], dtype, [best[0], next[0]])];
    }
    const beats = (x: Operand, y: Operand): Operand => {
      const ordered = node.attrs.kind === 'max' ? [x, y] : [y, x];
      const isBeyond = k.op('not', applyElementwise(k, 'le', dtype, ordered));
      return isFloat(dtype)
        ? k.op('and', isBeyond, k.op('not', applyElementwise(k, 'isNaN', dtype, [y])))
        : isBeyond;
    };
    let takesNext = beats(next[0], best[0]);
    if (!inOrder) {
      const isEarlierTie = k.op(
        'and',
        k.compare('lt', next[1], best[1]),
        k.op('not', beats(best[0], next[0])),
      );
      takesNext = k.op('or', takesNext, isEarlierTie);
    }
    return best.map((part, i) => k.select(takesNext, next[i], part));
  }

  /** Joins in a tree, which keeps both the rounding error and the latency low. */
  joinAll(partials: readonly Partial[]): Partial {
    if (partials.length === 1) return partials[0];
    const half = Math.ceil(partials.length / 2);
    return this.join(
      this.joinAll(partials.slice(0, half)),
      this.joinAll(partials.slice(half)),
      false,
    );
  }

  joinLanes(partial: Partial, count: number): Partial {
    if (count === 1) return partial;
    const { k } = this;
    const lanes = Math.max(...partial.map((part) => part.lanes));
    if (lanes <= 4)
      return this.joinAll(
        range(0, count).map((lane) => partial.map((part) => k.extract(part, lane))),
      );
    // A wide vector folds onto itself in a few shuffles.
    const isUsed = emitInRange(k, Index.lane(lanes, lanes), count);
    let folded: Partial = partial.map((part, i) => k.select(isUsed, part, this.identity[i]));
    for (let distance = lanes / 2; distance >= 1; distance /= 2) {
      if (distance >= count) continue;
      const swapped = folded.map((part) =>
        k.pack(range(0, lanes).map((lane) => k.extract(part, lane ^ distance))),
      );
      folded = this.join(folded, swapped, false);
    }
    return folded.map((part) => k.extract(part, 0));
  }
}
