import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { computeType, dtypeTable, isFloat } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { broadcastShapes, omit } from '../../ir/shapes.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { formatType, sameShape, sizeOf } from '../../ir/types.ts';
import { isCount, resolveAxis } from './arguments.ts';
import { asNumber, promoteValues, widest } from './promotion.ts';

export function take(b: Builder, x: Value, indices: Value, axis: number): Value {
  return b.op('gather', [x, asIndices(b, indices)], { axis: resolveAxis(x, axis), batch: 0 });
}

export function takeAlong(b: Builder, x: Value, indices: Value, axis: number): Value {
  const along = resolveAxis(x, axis);
  const last = x.shape.length - 1;
  const rest = broadcastShapes([omit(x.shape, [along]), omit(indices.shape, [along])]);
  if (!rest || indices.shape.length !== x.shape.length) {
    throw new ShapeError(
      `indices ${formatType(indices)} do not fit ${formatType(x)}. They need as many axes, ` +
        `with lengths that match or are 1 on all but axis ${along}.`,
    );
  }
  const operands = [x, asIndices(b, indices)].map((value) =>
    b.broadcastTo(b.moveAxis(value, along, last), [...rest, value.shape[along]]),
  );
  return b.moveAxis(b.op('gather', operands, { axis: last, batch: last }), last, along);
}

export function scatterAdd(b: Builder, operands: readonly Value[], axis: number): Value {
  const along = resolveAxis(operands[0], axis);
  return b.op('scatterAdd', scatterOperands(b, operands, along), { axis: along, batch: 0 });
}

/** The target, the indices and the updates, with the dtypes and shapes that a scatter takes. */
export function scatterOperands(
  b: Builder,
  [target, indices, addends]: readonly Value[],
  along: number,
): Value[] {
  const shape = [
    ...target.shape.slice(0, along),
    ...indices.shape,
    ...target.shape.slice(along + 1),
  ];
  if (!sameShape(broadcastShapes([addends.shape, shape]) ?? [-1], shape)) {
    throw new ShapeError(
      `updates ${formatType(addends)} must broadcast to [${shape.join(',')}], the shape that ` +
        `take gives for ${formatType(target)} and indices ${formatType(indices)} on axis ${along}.`,
    );
  }
  const [x, updates] = promoteValues(b, [target, addends]).map((value) => asNumber(b, value));
  return [x, asIndices(b, indices), b.broadcastTo(updates, shape)];
}

export function sliceAt(b: Builder, x: Value, start: Value, length: number, axis: number): Value {
  const along = resolveAxis(x, axis);
  const first = clampedStart(b, x, start, length, along);
  return take(b, x, b.add(b.iota([length], 0), first), along);
}

export function setSlice(b: Builder, x: Value, start: Value, values: Value, axis: number): Value {
  const along = resolveAxis(x, axis);
  const length = values.shape[along];
  if (!sameShape(values.shape, x.shape.with(along, length))) {
    throw new ShapeError(
      `${formatType(values)} is no slice of ${formatType(x)}. Their lengths must match on all but axis ${along}.`,
    );
  }
  if (values.dtype !== x.dtype) {
    throw new DTypeError(
      `cannot put ${formatType(values)} into ${formatType(x)}. Use .cast('${x.dtype}').`,
    );
  }
  const indices = b.add(b.iota([length], 0), clampedStart(b, x, start, length, along));
  return b.op('scatter', [x, indices, values], { axis: along, batch: 0 });
}

export function set(b: Builder, [x, given, values]: readonly Value[], axis: number): Value {
  const along = resolveAxis(x, axis);
  const shape = x.shape.toSpliced(along, 1, ...given.shape);
  if (!sameShape(broadcastShapes([values.shape, shape]) ?? [-1], shape)) {
    throw new ShapeError(
      `values ${formatType(values)} must broadcast to [${shape.join(',')}], the shape that ` +
        `take gives for ${formatType(x)} and indices ${formatType(given)} on axis ${along}.`,
    );
  }
  if (widest([x.dtype, values.dtype]) !== x.dtype && !(isFloat(x.dtype) && isFloat(values.dtype))) {
    throw new DTypeError(
      `cannot put ${formatType(values)} into ${formatType(x)}. Use .cast('${x.dtype}').`,
    );
  }
  const indices = lastOfEach(b, asIndices(b, given), x.shape[along]);
  return b.op('scatter', [x, indices, b.broadcastTo(b.cast(values, x.dtype), shape)], {
    axis: along,
    batch: 0,
  });
}

/** Puts out of range each index whose place a later one names too. */
function lastOfEach(b: Builder, indices: Value, length: Size): Value {
  const count = sizeOf(indices.shape);
  if (isAtMost(count, 1)) return indices;
  const attrs = { axis: 0, batch: 0 };
  const flat = b.reshape(indices, [count]);
  const counted = b.select(b.map('lt', flat, 0), b.add(flat, length), flat);
  const places = b.select(b.map('lt', counted, 0), length, counted);
  const order = b.op('argSort', [places], { axis: 0 });
  const sorted = b.op('gather', [places, order], attrs);
  const next = b.sliceAxis(b.pad(sorted, [0], [[0, 1]], -1), 0, 1, count);
  const kept = b.select(b.map('eq', sorted, next), length, sorted);
  return b.reshape(b.op('scatter', [places, order, kept], attrs), indices.shape);
}

function clampedStart(b: Builder, x: Value, start: Value, length: number, axis: number): Value {
  if (start.shape.length > 0)
    throw new ShapeError(`the start must be a scalar, not ${formatType(start)}.`);
  const misfit = (): Error =>
    new ShapeError(`a slice of ${describe(length)} does not fit axis ${axis} of ${formatType(x)}.`);
  if (!isCount(length)) throw misfit();
  demandAtMost(length, x.shape[axis], misfit);
  return b.map('maximum', b.map('minimum', asIndices(b, start), minus(x.shape[axis], length)), 0);
}

function asIndices(b: Builder, indices: Value): Value {
  if (computeType(indices.dtype) === 'i32') return b.cast(indices, 'i32');
  // A large u32 is out of range, and must not turn into a negative index.
  if (indices.dtype === 'u32')
    return b.cast(b.map('minimum', indices, dtypeTable.i32.limits[1]), 'i32');
  throw new DTypeError(
    `indices must be integers, not ${formatType(indices)}. ` +
      "Pass a list of numbers, make them with { dtype: 'i32' }, or use .cast('i32').",
  );
}
