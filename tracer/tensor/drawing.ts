import { Variable } from '../../device/variable.ts';
import type { Builder } from '../../ir/builder.ts';
import type { DType } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import { bytesOf, maxElements, sizeOf, type TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { wordsFor, type Words } from '../ops/sampling.ts';
import { apply } from '../tracing/apply.ts';
import { currentTrace, isTracing } from '../tracing/context.ts';
import { Tensor } from './tensor.ts';

interface RandomState {
  readonly key: Tensor;
  readonly counter: Tensor;
}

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
  const [drawn] = apply(
    name,
    [rng.counter.cell, rng.key.cell, ...lanes, ...parameters],
    (b, [counter, key, ...rest]) => {
      const words = wordsFor(b, key, counter, rest.slice(0, lanes.length), shape);
      return [sample(b, words, rest.slice(lanes.length)), b.add(counter, 1)];
    },
    { aliases: [{ output: 1, input: 0 }], onDefaultDevice: true },
  );
  if (isTracing()) return new Tensor(drawn);
  const prefix = drawn.variable.storage.part({ offset: 0, bytes: bytesOf(type) });
  drawn.dispose();
  return new Tensor(new Cell(new Variable(type, prefix)));
}

function roundedUp(size: number): number {
  let length = 1024;
  while (length < size) length *= length < 2 ** 18 ? 4 : 2;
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
  return Cell.filled({ dtype, shape: [] }, value);
}
