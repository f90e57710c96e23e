import { describe } from '../../ir/describe.ts';
import { holds, isFloat } from '../../ir/dtypes.ts';
import { DTypeError, ShapeError } from '../../ir/errors.ts';
import { threefry } from '../../ir/interpreter/special.ts';
import { minus, plus } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import { formatType, type Shape, type TensorType } from '../../ir/types.ts';
import { locate } from '../errors.ts';
import { gumbelMax, integersBelow, standardNormal, unitUniform } from '../ops/sampling.ts';
import { orderOfWords } from './bucket-sort.ts';
import { adopt, type DTypeOption, typeFor } from './creation.ts';
import { draw, drawScaled, scalar } from './drawing.ts';
import { emit } from './functions.ts';
import { markState } from './marks.ts';
import { cellOf } from './operands.ts';
import type { Tensor } from './tensor.ts';

/** A stream of random numbers. Its fields are its whole state, so it is saved like any tree. */
export class Rng {
  /** Two words made from the seed. */
  readonly key: Tensor;
  /** How many tensors have been drawn. */
  readonly counter: Tensor;
  /** How many seeds have been drawn on the host, for shuffling data. */
  readonly hostCounter: Tensor;

  /** The same `seed` gives the same numbers on every device. Without one, each run differs. */
  constructor(seed: number = Math.floor(Math.random() * 2 ** 53)) {
    this.key = markState(keyFor(seed));
    this.counter = markState(word(0));
    this.hostCounter = markState(word(0));
  }

  /** Starts the stream again, as `new Rng(seed)` would. */
  seed(seed: number): void {
    this.key.assign(keyFor(seed));
    this.counter.assign(0);
    this.hostCounter.assign(0);
  }

  /** A generator that will draw what this one would, independently of it. */
  clone(): Rng {
    const copy = new Rng(0);
    copy.key.assign(this.key);
    copy.counter.assign(this.counter);
    copy.hostCounter.assign(this.hostCounter);
    return copy;
  }

  /** Uniform numbers from 0 up to, but never reaching, 1. */
  rand(shape: Shape = [], dtype?: DTypeOption): Tensor {
    const type = floatType('rand', shape, dtype);
    return draw('rand', this, type, [], (b, words) => unitUniform(b, words, type.dtype));
  }

  /** Normal numbers with mean 0 and variance 1. */
  randn(shape: Shape = [], dtype?: DTypeOption): Tensor {
    return normal(shape, 0, 1, dtype, this);
  }

  /** Uniform i32 from `low` up to, but not including, `high`. */
  randInt(low: number, high: number, shape: Shape = []): Tensor {
    if (isStandIn(low) || isStandIn(high)) {
      demandAtMost(
        plus(low, 1),
        high,
        () => new RangeError(`randInt needs low < high; got ${low} and ${high}.`),
      );
    } else if (
      !holds('i32', low) ||
      !holds('i32', high - 1) ||
      high <= low ||
      high - low >= 2 ** 32
    ) {
      const got = `${describe(low)} and ${describe(high)}`;
      throw new RangeError(
        `randInt(low, high, shape) needs i32 bounds with low < high; got ${got}.`,
      );
    }
    const bounds = [scalar('i32', low), scalar('u32', minus(high, low))];
    return draw(
      'randInt',
      this,
      typeFor('randInt', shape, 'i32'),
      bounds,
      (b, words, [least, count]) => b.add(b.cast(integersBelow(b, words, count), 'i32'), least),
    );
  }

  /** For each row of `logits`, an i32 position along the last axis, drawn with the softmax's probability. */
  categorical(logits: Tensor): Tensor {
    const cell = cellOf('categorical', logits);
    if (!isFloat(cell.dtype) || cell.shape.length === 0) {
      throw locate(
        new ShapeError(`categorical: takes floats [..., classes], not ${formatType(cell)}.`),
      );
    }
    const words = draw('categorical', this, { dtype: 'u32', shape: cell.shape }, [], (_, wordsOf) =>
      wordsOf(0),
    );
    return emit('categorical', [logits, words], (b, [x, drawn]) => gumbelMax(b, drawn, x));
  }

  /** The i32 numbers below `count`, in random order. */
  permutation(count: number): Tensor {
    const type = typeFor('permutation', [count], 'u32');
    const words = draw('permutation', this, type, [], (_, wordsOf) => wordsOf(0));
    const known = words.cell.concrete?.peek() as Uint32Array | undefined;
    return known ? adopt(orderOfWords(known), type.shape, 'i32') : words.argSort();
  }
}

/** The stream behind `seed`, `rand` and the rest. */
export const globalRng: Rng = new Rng();

/** Makes all later draws repeat those that followed the same seed, compiled or not. */
export function seed(value: number): void {
  globalRng.seed(value);
}

/** Uniform numbers from 0 up to, but never reaching, 1. */
export function rand(shape?: Shape, dtype?: DTypeOption): Tensor {
  return globalRng.rand(shape, dtype);
}

/** Normal numbers with mean 0 and variance 1. */
export function randn(shape?: Shape, dtype?: DTypeOption): Tensor {
  return globalRng.randn(shape, dtype);
}

/** Uniform i32 from `low` up to, but not including, `high`. */
export function randInt(low: number, high: number, shape?: Shape): Tensor {
  return globalRng.randInt(low, high, shape);
}

/** The i32 numbers below `count`, in random order. */
export function permutation(count: number): Tensor {
  return globalRng.permutation(count);
}

/** For each row of `logits`, an i32 position along the last axis, drawn with the softmax's probability. */
export function categorical(logits: Tensor): Tensor {
  return globalRng.categorical(logits);
}

export function uniform(
  shape: Shape,
  low: number,
  high: number,
  dtype?: DTypeOption,
  rng = globalRng,
): Tensor {
  return drawScaled(
    'uniform',
    rng,
    floatType('uniform', shape, dtype),
    low,
    high - low,
    unitUniform,
  );
}

export function normal(
  shape: Shape,
  mean: number,
  std: number,
  dtype?: DTypeOption,
  rng = globalRng,
): Tensor {
  return drawScaled('randn', rng, floatType('randn', shape, dtype), mean, std, standardNormal);
}

/** A u32, at once. It comes from a stream of its own, so it waits for no device. */
export function drawSeed(rng = globalRng): number {
  const [key, counter] = [rng.key, rng.hostCounter].map(({ cell }) => cell.concrete?.peek());
  if (!key || !counter) {
    throw new Error('This Rng is still being computed on a device. Call its seed() first.');
  }
  rng.hostCounter.cell.assign(word(counter[0] + 1).cell);
  return threefry(key[1], ~key[0] >>> 0, counter[0], 0) >>> 0;
}

function floatType(name: string, shape: Shape, dtype?: DTypeOption): TensorType {
  const type = typeFor(name, shape, dtype);
  if (isFloat(type.dtype)) return type;
  throw locate(new DTypeError(`${name}: draws floats, not ${type.dtype}. Use randInt.`));
}

function keyFor(seed: number): Tensor {
  if (!Number.isSafeInteger(seed)) {
    throw new RangeError(`A seed must be a whole number, not ${describe(seed)}.`);
  }
  return adopt(Uint32Array.of(seed, Math.floor(seed / 2 ** 32)), [2], 'u32');
}

function word(value: number): Tensor {
  return adopt(Uint32Array.of(value), [], 'u32');
}
