import { dtypeTable, isFloat, roundTo, type DType } from '../dtypes.ts';
import type { Axes, ReduceKind } from '../ops.ts';
import { axesOf, omit, range } from '../shapes.ts';
import { reduceIdentity } from '../tiling.ts';
import { sizeOf, type Shape } from '../types.ts';
import { offsetsAlong, tabulate, zeros, type Evaluators } from './arrays.ts';
import { padded, windowOffsets } from './movement.ts';
import { scalarFunction } from './scalar.ts';

const combiningOps = { sum: 'add', prod: 'mul', max: 'maximum', min: 'minimum' } as const;

/** One step of a reduction. Floats accumulate in f64, and integers wrap as they go. */
function combiner(kind: ReduceKind, dtype: DType): (total: number, x: number) => number {
  const combine = scalarFunction(combiningOps[kind], dtype);
  const wrap = dtypeTable[dtype].round;
  return isFloat(dtype) ? combine : (total, x) => wrap(combine(total, x));
}

/** Element `j` of lane `i` is at `starts[i] + within[j]`. */
export function lanes(shape: Shape, axes: Axes): { starts: Int32Array; within: Int32Array } {
  return {
    starts: offsetsAlong(shape, omit(axesOf(shape), axes)),
    within: offsetsAlong(shape, axes),
  };
}

function ascending(x: number, y: number): number {
  if (x < y) return -1;
  return x > y ? 1 : Number(Number.isNaN(x)) - Number(Number.isNaN(y));
}

export const reductionEvaluators: Evaluators<
  'reduce' | 'argReduce' | 'cumSum' | 'argSort' | 'mergeRuns' | 'maxPool'
> = {
  reduce([x], { inputs, outputs: [out], attrs: { kind, axes } }) {
    const { starts, within } = lanes(inputs[0].shape, axes);
    const combine = combiner(kind, out.dtype);
    const identity = reduceIdentity(kind, out.dtype);
    return tabulate(out, (i) => {
      let total = identity;
      for (let j = 0; j < within.length; j++) total = combine(total, x[starts[i] + within[j]]);
      return total;
    });
  },
  argReduce([x], { inputs, outputs: [out], attrs: { kind, axes } }) {
    const { starts, within } = lanes(inputs[0].shape, axes);
    return tabulate(out, (i) => {
      let best = 0;
      for (let j = 0; j < within.length; j++) {
        const [value, record] = [x[starts[i] + within[j]], x[starts[i] + within[best]]];
        if (Number.isNaN(value)) return j;
        if (kind === 'max' ? value > record : value < record) best = j;
      }
      return best;
    });
  },
  cumSum([x], { outputs: [out], attrs: { axis } }) {
    const { starts, within } = lanes(out.shape, [axis]);
    const add = combiner('sum', out.dtype);
    const result = zeros(out);
    for (const start of starts) {
      let total = 0;
      for (const offset of within) {
        total = add(total, x[start + offset]);
        result[start + offset] = roundTo(out.dtype, total);
      }
    }
    return result;
  },
  argSort([x], { outputs: [out], attrs: { axis } }) {
    const { starts, within } = lanes(out.shape, [axis]);
    const result = zeros(out);
    for (const start of starts) {
      range(0, within.length)
        .sort((i, j) => ascending(x[start + within[i]], x[start + within[j]]))
        .forEach((from, to) => (result[start + within[to]] = from));
    }
    return result;
  },
  mergeRuns([keys, order, given], { outputs, attrs: { run = given[0] } }) {
    const length = outputs[0].shape.at(-1)!;
    const sources = new Int32Array(keys.length);
    for (let row = 0; row < keys.length; row += length) {
      for (let start = row; start < row + length; start += 2 * run) {
        const pair = range(start, Math.min(start + 2 * run, row + length));
        sources.set(
          pair.sort((i, j) => ascending(keys[i], keys[j])),
          start,
        );
      }
    }
    return [keys, order].map((x, k) => tabulate(outputs[k], (i) => x[sources[i]]));
  },
  maxPool([x], { inputs, outputs: [out], attrs }) {
    const least = reduceIdentity('max', out.dtype);
    const pad = out.shape.map((_, axis) => attrs.pad[attrs.axes.indexOf(axis)] ?? [0, 0]);
    const { data, shape } = padded(x, inputs[0], pad, least);
    const positions = windowOffsets(shape, [...out.shape, ...attrs.window], attrs);
    const size = sizeOf(attrs.window);
    return tabulate(out, (i) => {
      let greatest = least;
      for (let j = 0; j < size; j++) greatest = Math.max(greatest, data[positions[i * size + j]]);
      return greatest;
    });
  },
};
