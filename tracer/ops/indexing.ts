import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { dtypeTable } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { broadcastShapes, omit } from '../../ir/shapes.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { formatType, sameShape } from '../../ir/types.ts';
import { isCount, resolveAxis } from './arguments.ts';
import { asNumber, promoteValues } from './promotion.ts';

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
  const [target, indices, addends] = operands;
  const along = resolveAxis(target, axis);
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
  return b.op('scatterAdd', [x, asIndices(b, indices), b.broadcastTo(updates, shape)], {
    axis: along,
    batch: 0,
  });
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
  const within = b.sub(b.iota([x.shape[along]], 0), clampedStart(b, x, start, length, along));
  const isInside = b.map('and', b.map('le', 0, within), b.map('lt', within, length));
  return b.select(b.broadcast(isInside, x.shape, [along]), take(b, values, within, along), x);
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
  if (indices.dtype === 'i32') return indices;
  // A large u32 is out of range, and must not turn into a negative index.
  if (indices.dtype === 'u32')
    return b.cast(b.map('minimum', indices, dtypeTable.i32.limits[1]), 'i32');
  throw new DTypeError(
    `indices must be integers, not ${formatType(indices)}. ` +
      "Pass a list of numbers, make them with { dtype: 'i32' }, or use .cast('i32').",
  );
}
