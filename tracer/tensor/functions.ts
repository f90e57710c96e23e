import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import type { Cell } from '../cell.ts';
import { locate } from '../errors.ts';
import { checkOptions } from '../ops/arguments.ts';
import * as contraction from '../ops/einsum.ts';
import * as elementwise from '../ops/elementwise.ts';
import { promoteValues } from '../ops/promotion.ts';
import * as running from '../ops/running.ts';
import * as shaping from '../ops/shaping.ts';
import { apply, type Build } from '../tracing/apply.ts';
import { cellOf, operandCells } from './operands.ts';
import { type Operand, Tensor } from './tensor.ts';

/** Any IR, on tensors as they are. Outside a trace it runs as one cached program. */
export function emitAll(
  name: string,
  operands: readonly Tensor[],
  build: Build<readonly Value[]>,
): Tensor[] {
  const cells = operands.map((operand) => cellOf(name, operand));
  return apply(name, cells, build).map((cell) => new Tensor(cell));
}

/** `emitAll`, for one result. */
export function emit(name: string, operands: readonly Tensor[], build: Build<Value>): Tensor {
  return emitAll(name, operands, (b, values) => [build(b, values)])[0];
}

/** Each window that slides along some axes, whose own axes come last. */
export function windows(name: string, x: Tensor, sliding: Attrs['windows']): Tensor {
  return emit(name, [x], (b, operands) => b.op('windows', operands, sliding));
}

/** The operands, cast to the dtype that they meet in. */
export function promote(name: string, ...operands: Operand[]): Tensor[] {
  return emitAll(name, tensorsOf(operandCells(name, operands)), promoteValues);
}

/** `ifTrue` where the bool `condition` holds, and `ifFalse` elsewhere. All three broadcast. */
export function where(condition: Tensor | boolean, ifTrue: Operand, ifFalse: Operand): Tensor {
  const cells = [
    ...operandCells('where', [condition]),
    ...operandCells('where', [ifTrue, ifFalse]),
  ];
  return emit('where', tensorsOf(cells), elementwise.where);
}

/** Joins tensors along an axis that they have. */
export function concat(tensors: readonly Tensor[], axis = 0): Tensor {
  return emit('concat', someOf('concat', tensors), (b, parts) => shaping.concat(b, parts, axis));
}

/** Joins tensors of one shape along a new axis. */
export function stack(tensors: readonly Tensor[], axis = 0): Tensor {
  return emit('stack', someOf('stack', tensors), (b, parts) => shaping.stack(b, parts, axis));
}

/** Sums of products in Einstein's notation, as in NumPy: `einsum('bij,bjk->bik', x, y)`. */
export function einsum(equation: string, ...operands: Tensor[]): Tensor {
  return emit('einsum', someOf('einsum', operands), (b, values) =>
    contraction.einsum(b, equation, values),
  );
}

function tensorsOf(cells: readonly Cell[]): Tensor[] {
  return cells.map((cell) => new Tensor(cell));
}

function someOf(name: string, tensors: readonly Tensor[]): readonly Tensor[] {
  if (!Array.isArray(tensors)) {
    throw new TypeError(`${name}: expected a list of tensors, but got ${describe(tensors)}.`);
  }
  if (tensors.length === 0) throw locate(new ShapeError(`${name}: needs at least one tensor.`));
  return tensors;
}

/** As in NumPy: a vector becomes a diagonal of a matrix, and a matrix gives that diagonal. 1 is just above the main one. */
export function diag(x: Tensor, offset = 0): Tensor {
  return emit('diag', [x], (b, [value]) => shaping.diag(b, value, offset));
}

/**
 * The i32 positions at which `values` would go into the ascending last axis of `sorted`: before any
 * equal elements, or with `side: 'right'` after them.
 */
export function searchSorted(
  sorted: Tensor,
  values: Operand,
  options: { readonly side?: 'left' | 'right' } = {},
): Tensor {
  checkOptions('searchSorted', options, ['side']);
  const { side = 'left' } = options;
  if (side !== 'left' && side !== 'right')
    throw new RangeError(`searchSorted: side is 'left' or 'right', not ${describe(side)}.`);
  return emit(
    'searchSorted',
    tensorsOf(operandCells('searchSorted', [sorted, values])),
    (b, operands) => running.searchSorted(b, operands, side),
  );
}

/** `x`, in a call that fails with the message `fault` unless all of `holds` is true. */
export function checked(x: Tensor, holds: Tensor, fault: string, name?: string): Tensor {
  return emit('check', [x, holds.all()], (b, operands) => b.op('check', operands, { fault, name }));
}
