import type { Value } from '../../ir/graph.ts';
import type { Index } from '../indexing/affine.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';

export type Position = readonly Index[];

/** Where an op's element gets those of its operands. */
export interface Source {
  readonly k: KernelBuilder;
  at(value: Value, position: Position): Operand;
  inRange(index: Index, length: number): Operand;
}
