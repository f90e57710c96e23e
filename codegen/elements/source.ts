import { computeType } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import type { Index } from '../indexing/affine.ts';
import { lanesOf } from '../indexing/emit.ts';
import { type KernelBuilder, literal } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';

export type Position = readonly Index[];

/** Where an op's element gets those of its operands. */
export interface Source {
  readonly k: KernelBuilder;
  at(value: Value, position: Position): Operand;
  /** For a position that was moved to the nearest element, of which an empty value has none. */
  nearest(value: Value, position: Position): Operand;
  inRange(index: Index, length: Size): Operand;
}

export function zeroOf({ dtype }: Value, position: Position): Operand {
  return literal(computeType(dtype), 0, lanesOf(position));
}

/** Computes only the branch that is taken. `zero` has the result's type. */
export function either(
  k: KernelBuilder,
  condition: Operand,
  zero: Operand,
  ifTrue: () => Operand,
  ifFalse: () => Operand,
): Operand {
  if (condition.kind === 'literal') return condition.value ? ifTrue() : ifFalse();
  const result = k.variable(zero);
  k.when(
    condition,
    () => k.assign(result, ifTrue()),
    () => k.assign(result, ifFalse()),
  );
  return k.snapshot(result);
}
