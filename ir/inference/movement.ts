import { type DType, dtypes, dtypeTable, numbers } from '../dtypes.ts';
import { DTypeError, ShapeError } from '../errors.ts';
import type { Attrs } from '../ops.ts';
import { omit, pick } from '../shapes.ts';
import { minus, plus, times, total } from '../sizes/arithmetic.ts';
import { demandAtMost, demandEqual } from '../sizes/demands.ts';
import { isFixed, isSize } from '../sizes/polynomial.ts';
import { lesser } from '../sizes/rounding.ts';
import { adjoinedStarts } from '../tiling.ts';
import {
  formatType,
  isFixedShape,
  maxElements,
  sameShape,
  type Shape,
  sizeOf,
  type TensorType,
} from '../types.ts';
import {
  checkAscendingAxes,
  checkAxes,
  checkAxis,
  checkCount,
  checkDType,
  checkEntries,
  checkHolds,
  checkPadding,
  checkRank,
  checkSameDType,
  checkShape,
  checkShapeIs,
  formatList,
  type TypeRule,
  type TypeRules,
} from './checks.ts';

function gathered(x: TensorType, indices: TensorType, attrs: Attrs['gather']): TensorType {
  const { axis, batch } = attrs;
  checkDType(indices, ['i32'], 'the indices');
  checkAxis(x, axis);
  checkCount('batch', batch, 0);
  if (batch > axis) throw new ShapeError(`axis ${axis} is one of the ${batch} batch axes.`);
  if (!sameShape(x.shape.slice(0, batch), indices.shape.slice(0, batch))) {
    throw new ShapeError(
      `${formatType(x)} and indices ${formatType(indices)} must share their first ${batch} axes.`,
    );
  }
  return { dtype: x.dtype, shape: x.shape.toSpliced(axis, 1, ...indices.shape.slice(batch)) };
}

function adjoined(shapes: readonly Shape[], unit: number): Shape {
  checkCount('unit', unit, 1);
  if (!shapes.every(isFixedShape)) throw new ShapeError('its arrays must have fixed shapes.');
  return adjoinedStarts(shapes, unit).slice(-1);
}

type SourceOp = 'constant' | 'full' | 'iota' | 'size';
type ShapeOp = 'reshape' | 'transpose' | 'broadcast' | 'slice' | 'pad' | 'concat';

export const movementRules: TypeRules<
  SourceOp | ShapeOp | 'gather' | 'scatterAdd' | 'scatter' | 'setRow' | 'adjoin' | 'separate'
> = {
  constant: {
    operands: 0,
    infer(_, type) {
      const { data, dtype, shape } = type;
      checkShape(shape);
      if (data[Symbol.toStringTag] !== dtypeTable[dtype].host.name) {
        throw new DTypeError(`the data of ${dtype} must be a ${dtypeTable[dtype].host.name}.`);
      }
      if (data.length !== sizeOf(shape)) {
        throw new ShapeError(
          `${formatType(type)} takes ${sizeOf(shape)} values, but got ${data.length}.`,
        );
      }
      return type;
    },
  },
  full: {
    operands: 0,
    infer(_, type) {
      checkShape(type.shape);
      checkHolds(type.dtype, type.value);
      return type;
    },
  },
  iota: {
    operands: 0,
    infer(_, { axis, shape }) {
      const type: TensorType = { dtype: 'i32', shape };
      checkShape(shape);
      checkAxis(type, axis);
      return type;
    },
  },
  size: {
    operands: 0,
    infer(_, { value }) {
      const fault = (): Error => new DTypeError(`i32 cannot hold ${value}.`);
      demandAtMost(-maxElements, value, fault);
      demandAtMost(value, maxElements, fault);
      return { dtype: 'i32', shape: [] };
    },
  },
  adjoin: {
    operands: { atLeast: 1 },
    infer(parts, { unit }) {
      for (const part of parts) checkSameDType(parts[0], part);
      return {
        dtype: parts[0].dtype,
        shape: adjoined(
          parts.map(({ shape }) => shape),
          unit,
        ),
      };
    },
  },
  separate: {
    operands: 1,
    infer([x], { unit, shapes }) {
      checkShapeIs(x, adjoined(shapes, unit), 'the operand');
      return shapes.map((shape) => ({ dtype: x.dtype, shape }));
    },
  },
  reshape: {
    operands: 1,
    infer([x], { shape }) {
      checkShape(shape);
      const [before, after] = [sizeOf(x.shape), sizeOf(shape)];
      demandEqual(before, after, () => {
        const counts = `${formatType(x)} has ${before} elements, but ${formatList(shape)} holds ${after}`;
        return new ShapeError(`${counts}. The counts must match.`);
      });
      return { dtype: x.dtype, shape };
    },
  },
  transpose: {
    operands: 1,
    infer([x], { perm }) {
      if (perm.length !== x.shape.length) {
        throw new ShapeError(`${formatList(perm)} must name each axis of ${formatType(x)} once.`);
      }
      checkAxes(x, perm);
      return { dtype: x.dtype, shape: pick(x.shape, perm) };
    },
  },
  broadcast: {
    operands: 1,
    infer([x], { shape, axes }) {
      const type = { dtype: x.dtype, shape };
      checkShape(shape);
      checkAscendingAxes(type, axes);
      if (!sameShape(pick(shape, axes), x.shape)) {
        throw new ShapeError(
          `${formatType(x)} does not match axes ${formatList(axes)} of ${formatList(shape)}.`,
        );
      }
      return type;
    },
  },
  slice: {
    operands: 1,
    infer([x], { start, step, shape }) {
      checkEntries('start', start, x.shape.length);
      checkEntries('step', step, x.shape.length);
      checkEntries('shape', shape, x.shape.length);
      checkShape(shape);
      x.shape.forEach((length, axis) => {
        if (!isSize(start[axis]) || !isSize(step[axis]) || step[axis] === 0) {
          throw new ShapeError(
            `start and step must be whole numbers, and step not 0, ` +
              `but got ${start[axis]} and ${step[axis]} for axis ${axis}.`,
          );
        }
        if (!isFixed(step[axis])) checkCount('a step that follows a named axis', step[axis], 1);
        const last = plus(start[axis], times(minus(shape[axis], 1), step[axis]));
        // A slice that takes nothing may start anywhere.
        const takesAny = lesser(shape[axis], 1);
        for (const index of [start[axis], last]) {
          const fault = (): Error =>
            new ShapeError(
              `index ${index} is outside axis ${axis} of ${formatType(x)}, of length ${length}.`,
            );
          for (const room of [index, minus(minus(length, index), 1)])
            demandAtMost(0, times(room, takesAny), fault);
        }
      });
      return { dtype: x.dtype, shape };
    },
  },
  pad: {
    operands: 1,
    infer([x], { pad, value }) {
      checkPadding(pad, x.shape.length);
      checkHolds(x.dtype, value);
      const shape = pad.map(([before, after], axis) => total([before, x.shape[axis], after]));
      return { dtype: x.dtype, shape };
    },
  },
  concat: {
    operands: { atLeast: 1 },
    infer(parts, { axis }) {
      const [first] = parts;
      checkAxis(first, axis);
      const others = omit(first.shape, [axis]);
      let length = 0;
      for (const part of parts) {
        checkSameDType(first, part);
        const sameRank = part.shape.length === first.shape.length;
        if (!sameRank || !sameShape(omit(part.shape, [axis]), others)) {
          throw new ShapeError(
            `${formatType(first)} and ${formatType(part)} must match on every axis but ${axis}.`,
          );
        }
        length = plus(length, part.shape[axis]);
      }
      return { dtype: first.dtype, shape: first.shape.with(axis, length) };
    },
  },
  gather: { operands: 2, infer: ([x, indices], attrs) => gathered(x, indices, attrs) },
  scatterAdd: scattering(numbers),
  scatter: scattering(dtypes),
  setRow: {
    operands: 3,
    infer([x, index, row]) {
      checkRank(x, 1, '[rows, ...]');
      checkDType(index, ['i32'], 'the index');
      checkShapeIs(index, [], 'the index');
      checkSameDType(x, row);
      checkShapeIs(row, x.shape.slice(1), 'the row');
      return x;
    },
  },
};

function scattering<K extends 'scatter' | 'scatterAdd'>(accepted: readonly DType[]): TypeRule<K> {
  return {
    operands: 3,
    infer([x, indices, updates], attrs) {
      checkDType(x, accepted);
      checkSameDType(x, updates);
      const role = `updates to ${formatType(x)} at indices ${formatType(indices)}`;
      checkShapeIs(updates, gathered(x, indices, attrs).shape, role);
      return x;
    },
  };
}
