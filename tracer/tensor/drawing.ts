import { Deferred } from '../../device/deferred.ts';
import type { Engine } from '../../device/engine.ts';
import type { Storage } from '../../device/storage.ts';
import { Variable } from '../../device/variable.ts';
import type { Builder } from '../../ir/builder.ts';
import type { DType } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import { bytesOf, maxElements, sizeOf, type TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { type Words, wordsFor } from '../ops/sampling.ts';
import { apply, type Build } from '../tracing/apply.ts';
import { currentTrace, isTracing, untraced } from '../tracing/context.ts';
import { filledCell } from './operands.ts';
import { Tensor } from './tensor.ts';

interface RandomState {
  readonly key: Tensor;
  readonly counter: Tensor;
}

/** A smaller draw takes less time than putting it off is worth. */
const leastDeferred = 2 ** 14;

type Sampler = (b: Builder, words: Words, parameters: Value[]) => Value;

export function drawScaled(
  name: string,
  rng: RandomState,
  type: TensorType,
  offset: number,
  scale: number,
  sample: (b: Builder, words: Words, dtype: DType) => Value,
): Tensor {
  const wide = type.dtype === 'f64' ? 'f64' : 'f32';
  const parameters = [scalar(wide, offset), scalar(wide, scale)];
  return draw(name, rng, type, parameters, (b, words, [shift, factor]) =>
    b.cast(b.add(b.mul(sample(b, words, wide), factor), shift), type.dtype),
  );
}

/** Element `i` depends on the state and on `i` alone, so a longer draw starts with a shorter one. */
export function draw(
  name: string,
  rng: RandomState,
  type: TensorType,
  parameters: Cell[],
  sample: Sampler,
): Tensor {
  // Outside a trace, a few lengths serve for all shapes, and so do a few programs.
  const shape = isTracing() ? type.shape : [roundedUp(sizeOf(type.shape))];
  const lanes = openLanes();
  const build: Build<Value[]> = (b, [counter, key, ...rest]) => {
    const words = wordsFor(b, key, counter, rest.slice(0, lanes.length), shape);
    return [sample(b, words, rest.slice(lanes.length)), b.add(counter, 1)];
  };
  const run = (state: readonly Cell[]): Cell =>
    apply(name, [...state, ...lanes, ...parameters], build, {
      aliases: [{ output: 1, input: 0 }],
      onDefaultDevice: true,
    })[0];
  const state = [rng.counter.cell, rng.key.cell];
  if (isTracing()) return new Tensor(run(state));

  const prefixFrom = (from: readonly Cell[], destination?: Engine): Storage => {
    const drawn = untraced(() => run(from));
    const prefix = drawn.variable.storage.part({ offset: 0, bytes: bytesOf(type) }, destination);
    drawn.dispose();
    return prefix;
  };
  const isLarge = sizeOf(type.shape) >= leastDeferred;
  const [counter, key] = isLarge ? state.map(({ variable }) => variable.peek()?.slice()) : [];
  if (!counter || !key) return new Tensor(new Cell(new Variable(type, prefixFrom(state))));
  // A model that is about to be loaded never reads its initial weights.
  const then = [Cell.of(state[0], counter), Cell.of(state[1], key)];
  state[0].assign(Cell.of(state[0], Uint32Array.of(counter[0] + 1)));
  return new Tensor(
    new Cell(new Variable(type, new Deferred((destination) => prefixFrom(then, destination)))),
  );
}

function roundedUp(size: number): number {
  let length = 1024;
  while (length < size && length < 2 ** 18) length *= 4;
  // A long draw costs more than a program does, so those go up by a quarter at most.
  while (length < size) length += 2 ** (Math.floor(Math.log2(length)) - 2);
  return Math.min(length, maxElements);
}

/** The position within each vmap that is open. */
function openLanes(): Cell[] {
  const lanes: Cell[] = [];
  for (let trace = currentTrace(); trace; trace = trace.parent) {
    if (trace.lane) lanes.push(trace.lane);
  }
  return lanes;
}

export function scalar(dtype: DType, value: number): Cell {
  const type = { dtype, shape: [] };
  return isStandIn(value) ? filledCell('a draw', type, value) : Cell.filled(type, value);
}
