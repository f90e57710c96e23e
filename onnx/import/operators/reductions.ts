import { isFloat } from '../../../ir/dtypes.ts';
import { axesOf, pick } from '../../../ir/shapes.ts';
import { minus } from '../../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../../ir/sizes/demands.ts';
import { isSize } from '../../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../../ir/types.ts';
import type { Tensor } from '../../../tracer/index.ts';
import { OnnxError } from '../../errors.ts';
import type { Operator, Operators } from '../call.ts';
import { divide, inFloats } from './arithmetic.ts';
import { crop } from './shapes.ts';

function reduction(
  reduce: (x: Tensor, axes: number[], options: { keepDims: boolean }) => Tensor,
): Operator {
  return (node) => {
    const given = node.list('axes', 1) ?? [];
    const isAll = given.length === 0 && !node.flag('noop_with_empty_axes');
    const axes = isAll ? axesOf(node.x.shape) : node.resolveAxes(given);
    return reduce(node.x, axes, { keepDims: node.flag('keepdims', true) });
  };
}

function position(method: 'argMax' | 'argMin'): Operator {
  return (node) => {
    const { x } = node;
    const axis = node.axis(0);
    const options = { keepDims: node.flag('keepdims', true) };
    if (!node.flag('select_last_index')) return x[method](axis, options);
    const fromTheEnd = x.flip([axis])[method](axis, options);
    return fromTheEnd.neg().add(minus(x.shape[axis], 1));
  };
}

function running(method: 'cumSum' | 'cumProd', value: number): Operator {
  return (node) => {
    const axis = node.resolveAxis(node.values(1)[0]);
    const turned = (x: Tensor): Tensor => (node.flag('reverse') ? x.flip([axis]) : x);
    const x = turned(node.x);
    const shifted = (): Tensor =>
      crop(
        x.pad(
          x.shape.map((_, i) => [i === axis ? 1 : 0, 0]),
          { value },
        ),
        axis,
        0,
        x.shape[axis],
      );
    return turned((node.flag('exclusive') ? shifted() : x)[method](axis));
  };
}

export const reductions: Operators = {
  ArgMax: position('argMax'),
  ArgMin: position('argMin'),

  ReduceL1: reduction((x, ...along) => x.abs().sum(...along)),
  ReduceL2: reduction((x, ...along) =>
    inFloats(x, (v) =>
      v
        .square()
        .sum(...along)
        .sqrt(),
    ),
  ),
  ReduceLogSum: reduction((x, ...along) => inFloats(x, (v) => v.sum(...along).log())),
  ReduceLogSumExp: reduction((x, ...along) => inFloats(x, (v) => v.logSumExp(...along))),
  ReduceMax: reduction((x, ...along) => x.max(...along)),
  ReduceMean: reduction((x, axes, options) =>
    isFloat(x.dtype)
      ? x.mean(axes, options)
      : divide(x.sum(axes, options), sizeOf(pick(x.shape, axes))),
  ),
  ReduceMin: reduction((x, ...along) => x.min(...along)),
  ReduceProd: reduction((x, ...along) => x.prod(...along)),
  ReduceSum: reduction((x, ...along) => x.sum(...along)),
  ReduceSumSquare: reduction((x, ...along) => x.square().sum(...along)),

  CumProd: running('cumProd', 1),
  CumSum: running('cumSum', 0),

  TopK: (node) => {
    const { x } = node;
    const axis = node.axis(-1);
    const [k] = node.list('k', 1) ?? node.values(1);
    const fault = (): Error =>
      new OnnxError(`K is ${k}, but the axis has length ${x.shape[axis]}.`);
    if (!isSize(k)) throw fault();
    demandAtMost(0, k, fault);
    demandAtMost(k, x.shape[axis], fault);
    if (node.flag('largest', true)) return x.topK(k, axis);
    const indices = crop(x.argSort(axis), axis, 0, k);
    return [x.takeAlong(indices, axis), indices];
  },
};
