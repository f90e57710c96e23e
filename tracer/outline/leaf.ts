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
  if (value instanceof Leaf) return true;
  // Passing over another copy's tensors would leave a model empty, and say nothing.
  if (typeof value !== 'object' || !value || !('cell' in value && 'broadcastTo' in value))
    return false;
  throw new TypeError(
    'This tensor was made by another copy of tracefuse: the package is installed or bundled twice. ' +
      'Find the duplicate with `npm ls tracefuse`, and remove it with `npm dedupe`.',
  );
}
