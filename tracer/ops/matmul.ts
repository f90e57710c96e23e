import type { Builder } from '../../ir/builder.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { broadcastShapes, commonLength } from '../../ir/shapes.ts';
import { times } from '../../ir/sizes/arithmetic.ts';
import { demandEqual } from '../../ir/sizes/demands.ts';
import { formatType, sizeOf } from '../../ir/types.ts';
import { asSummand, promoteValues } from './promotion.ts';

/** NumPy's matmul: a vector counts as one row or column, and leading axes broadcast. */
export function matmul(b: Builder, operands: readonly Value[]): Value {
  const misfit = (reason: string): ShapeError =>
    new ShapeError(`cannot multiply ${operands.map(formatType).join(' by ')}: ${reason}.`);
  if (operands.some(({ shape }) => shape.length === 0)) throw misfit('for a scalar, use mul');

  const [x, y] = promoteValues(b, operands).map((value) => asSummand(b, value));
  const rows = x.shape.slice(-2, -1);
  const columns = y.shape.length > 1 ? y.shape.slice(-1) : [];
  const [xDepth, yDepth] = [x.shape.at(-1)!, y.shape.at(-1 - columns.length)!];
  const depth = commonLength(xDepth, yDepth);
  const differ = (): Error => misfit(`the inner lengths ${xDepth} and ${yDepth} differ`);
  if (depth === undefined) throw differ();
  demandEqual(xDepth, yDepth, differ);
  const [xBatch, yBatch] = [x.shape.slice(0, -2), y.shape.slice(0, -2)];
  const batch = broadcastShapes([xBatch, yBatch]);
  if (!batch) throw misfit('their leading axes do not broadcast');

  const [m, n] = [sizeOf(rows), sizeOf(columns)];
  // One tall product beats many short ones that share a matrix.
  const product =
    yBatch.length === 0
      ? b.matmul(b.reshape(x, [times(sizeOf(xBatch), m), depth]), b.reshape(y, [depth, n]))
      : b.matmul(b.broadcastTo(x, [...batch, m, depth]), b.broadcastTo(y, [...batch, depth, n]));
  return b.reshape(product, [...batch, ...rows, ...columns]);
}
