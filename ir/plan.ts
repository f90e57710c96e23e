import type { NodeOf } from './graph.ts';
import type { Program } from './program.ts';
import type { Size } from './sizes/polynomial.ts';

/**
 * A program whose kernels are still graphs. A dispatch's arguments are its kernel's operands, then
 * the results that are not tied to one.
 */
export interface Plan extends Omit<Program<Size>, 'kernels'> {
  readonly kernels: readonly NodeOf<'fused'>[];
  /** With named axes, these and the arenas are for their typical lengths. */
  readonly temporaries: readonly Temporary[];
}

/** Some rows of one of a program's inputs, from `offset` bytes on. */
export interface InputPart {
  readonly index: number;
  readonly offset: number;
}

/** Where and when an intermediate value is kept. Times count steps, and include both ends. */
export interface Temporary {
  readonly bytes: number;
  readonly first: number;
  readonly last: number;
  readonly arena: number;
  readonly offset: number;
}
