import { numbers } from '../dtypes.ts';
import { elementwise, type ElementwiseOp, type ElementwiseSignature } from '../elementwise.ts';
import { GraphError, ShapeError } from '../errors.ts';
import { omit, pick } from '../shapes.ts';
import { demandAtMost } from '../sizes/demands.ts';
import { formatType, sameShape, sizeOf, type TensorType } from '../types.ts';
import {
  checkAscendingAxes,
  checkAxis,
  checkCount,
  checkDType,
  checkRank,
  checkSameDType,
  checkSameShape,
  formatList,
  formatTypes,
  type TypeRule,
  type TypeRules,
} from './checks.ts';

function elementwiseRule({ arity, accepts, gives }: ElementwiseSignature): TypeRule<ElementwiseOp> {
  return {
    operands: arity,
    infer(inputs) {
      const [x] = inputs;
      for (const input of inputs) {
        checkDType(input, accepts);
        checkSameDType(x, input);
        checkSameShape(x, input);
      }
      return { dtype: gives ?? x.dtype, shape: x.shape };
    },
  };
}

const elementwiseRules = Object.fromEntries(
  Object.entries(elementwise).map(([op, signature]) => [op, elementwiseRule(signature)]),
) as TypeRules<ElementwiseOp>;

function contraction(x: TensorType, y: TensorType, batch: number, depth: number): TensorType {
  checkDType(x, numbers);
  checkSameDType(x, y);
  const operands = (): string => `${formatType(x)} and ${formatType(y)}`;
  if (x.shape.length < batch + depth || y.shape.length !== batch + depth + 1) {
    throw new ShapeError(`${operands()} do not have the same ${batch} batch axes.`);
  }
  if (!sameShape(x.shape.slice(0, batch), y.shape.slice(0, batch))) {
    throw new ShapeError(`${operands()} differ in their batch axes.`);
  }
  const rowsEnd = x.shape.length - depth;
  const [left, right] = [x.shape.slice(rowsEnd), y.shape.slice(batch, -1)];
  if (!sameShape(left, right)) {
    throw new ShapeError(
      `${operands()} differ in their inner axes, ${left.join('×')} and ${right.join('×')}. ` +
        "The first's columns must match the second's rows; one may need a transpose.",
    );
  }
  return { dtype: x.dtype, shape: [...x.shape.slice(0, rowsEnd), y.shape[batch + depth]] };
}

type ReducingOp = 'reduce' | 'argReduce' | 'cumSum' | 'argSort' | 'mergeRuns';

export const arithmeticRules: TypeRules<
  ElementwiseOp | ReducingOp | 'cast' | 'select' | 'matmul' | 'contract' | 'mix'
> = {
  ...elementwiseRules,
  cast: { operands: 1, infer: ([x], { dtype }) => ({ dtype, shape: x.shape }) },
  select: {
    operands: 3,
    infer([condition, ifTrue, ifFalse]) {
      checkDType(condition, ['bool'], 'the condition');
      checkSameDType(ifTrue, ifFalse);
      checkSameShape(ifTrue, ifFalse);
      checkSameShape(condition, ifTrue);
      return ifTrue;
    },
  },
  reduce: {
    operands: 1,
    infer([x], { kind, axes }) {
      if (kind === 'sum' || kind === 'prod') checkDType(x, numbers, `the operand of ${kind}`);
      checkAscendingAxes(x, axes);
      return { dtype: x.dtype, shape: omit(x.shape, axes) };
    },
  },
  argReduce: {
    operands: 1,
    infer([x], { kind, axes }) {
      checkAscendingAxes(x, axes);
      demandAtMost(1, sizeOf(pick(x.shape, axes)), () => {
        const empty = `${formatType(x)} is empty along axes ${formatList(axes)}`;
        return new ShapeError(`${empty}, so no element is the ${kind}.`);
      });
      return { dtype: 'i32', shape: omit(x.shape, axes) };
    },
  },
  cumSum: {
    operands: 1,
    infer([x], { axis }) {
      checkDType(x, numbers);
      checkAxis(x, axis);
      return x;
    },
  },
  argSort: {
    operands: 1,
    infer([x], { axis }) {
      checkAxis(x, axis);
      return { dtype: 'i32', shape: x.shape };
    },
  },
  mergeRuns: {
    operands: { atLeast: 2 },
    infer([keys, order, ...given], { run }) {
      checkRank(keys, 1, '[..., n]');
      checkDType(order, ['i32'], 'the order');
      checkSameShape(keys, order);
      if (formatTypes(given) !== (run === undefined ? '(i32[])' : '()')) {
        throw new GraphError('run must be an attribute or an i32 scalar operand, and not both.');
      }
      checkCount('run', run ?? 1, 1);
      return [keys, order];
    },
  },
  matmul: {
    operands: 2,
    infer([x, y]) {
      checkRank(x, 2, '[...batch, m, k]');
      checkRank(y, 2, '[...batch, k, n]');
      return contraction(x, y, x.shape.length - 2, 1);
    },
  },
  contract: {
    operands: 2,
    infer([x, y], { batch, depth }) {
      checkCount('batch', batch, 0);
      checkCount('depth', depth, 0);
      return contraction(x, y, batch, depth);
    },
  },
  mix: {
    operands: 1,
    infer([x], { axes, matrices }) {
      checkDType(x, ['f32']);
      checkAscendingAxes({ ...x, shape: x.shape.slice(0, -1) }, axes);
      const fits = (axis: number, i: number): boolean =>
        matrices[i]?.every((row) => row.length === x.shape[axis] && row.some(Boolean));
      if (matrices.length !== axes.length || !axes.every(fits))
        throw new ShapeError(`each matrix needs rows as long as its axis of ${formatType(x)}.`);
      const shape = x.shape.map((length, axis) => matrices[axes.indexOf(axis)]?.length ?? length);
      return { dtype: x.dtype, shape };
    },
  },
};
