import type { Cell } from '../cell.ts';

/** As much of a tensor as trees and devices need. A tensor refers to them, so they cannot to it. */
export abstract class Leaf {
  /** @internal */
  readonly cell: Cell;

  /** @internal Make tensors with `tensor`, `zeros` and the like. */
  constructor(cell: Cell) {
    this.cell = cell;
    cell.owner ??= this;
  }

  abstract clone(): Leaf;
}

export function isLeaf(value: unknown): value is Leaf {
  return value instanceof Leaf;
}
