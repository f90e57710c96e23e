import { arange, type DType, type Shape, type Tensor, where, zeros } from '../tracer/index.ts';
import {
  checked,
  describe,
  emit,
  formatType,
  fuse,
  isFloat,
  markState,
  sameShape,
} from '../tracer/internal.ts';
import { checkOptions, checkSizes } from './arguments.ts';
import {
  type AttentionOptions,
  attentionOptions,
  timeOf,
} from './functional/attention-operands.ts';
import { attention } from './functional/attention.ts';
import { checkTensor, misfit } from './misfit.ts';

export interface KvCacheOptions {
  /** What it stores in: f32 unless given. */
  readonly dtype?: DType;
}

/**
 * The keys and values of the tokens so far, for one attention layer. New ones are written in place,
 * and attention reads only those that are filled.
 */
export class KvCache {
  readonly keys: Tensor;
  readonly values: Tensor;
  /** How many tokens it holds, as an i32 scalar. */
  readonly length: Tensor;

  /** `shape` is `[N, heads, capacity, size]`, with the heads of the keys. */
  constructor(shape: Shape, options: KvCacheOptions = {}) {
    const usage = 'new KvCache([batch, heads, capacity, size])';
    checkOptions(usage, options, ['dtype']);
    if (!Array.isArray(shape) || shape.length !== 4)
      throw new TypeError(`${usage} takes four sizes, not ${describe(shape)}.`);
    const [batch, heads, capacity, size] = shape;
    checkSizes(usage, { batch, heads, capacity, size });
    [this.keys, this.values] = [0, 1].map(() => markState(zeros(shape, options.dtype)));
    if (!isFloat(this.keys.dtype))
      throw new TypeError(`${usage} stores floats, not ${this.keys.dtype}.`);
    this.length = markState(zeros([], 'i32'));
  }

  get capacity(): number {
    return this.keys.shape[2];
  }

  /** The positions that the next `count` tokens will have, as for `rotary`. */
  positions(count: number): Tensor {
    return arange(count, 'i32').add(this.length);
  }

  /**
   * Adds `k` and `v`, and gives the causal attention of `q` to all that it then holds. Masks span the
   * capacity. If there is no room the call fails, and the cache stays as it was.
   */
  attend(
    q: Tensor,
    k: Tensor,
    v: Tensor,
    options: Omit<AttentionOptions, 'causal' | 'offset'> = {},
  ): Tensor {
    checkOptions(
      'attend',
      options,
      attentionOptions.filter((name) => name !== 'causal' && name !== 'offset'),
    );
    for (const x of [q, k, v]) checkTensor('KvCache', x);
    const count = timeOf(q);
    for (const x of [k, v]) {
      if (sameShape(x.shape, this.keys.shape.with(2, count))) continue;
      throw misfit(
        'KvCache',
        x,
        `it holds ${formatType(this.keys)}, and takes a key and a value for each query of ${formatType(q)}`,
      );
    }
    const fault = `The KvCache is full: it has room for ${this.capacity} tokens. Make one with a greater capacity, or reset() it.`;
    return fuse(() => {
      const fits = this.length.add(count).le(this.capacity);
      const offset = checked(this.length, fits, fault, 'cacheHasRoom');
      const places = arange(count, 'i32').add(where(fits, offset, this.capacity));
      for (const [held, added] of [
        [this.keys, k],
        [this.values, v],
      ]) {
        held.assign(
          emit('KvCache', [held, places, added.cast(held.dtype)], (b, operands) =>
            b.op('scatter', operands, { axis: 2, batch: 0, appends: true }),
          ),
        );
      }
      this.length.assign(where(fits, offset.add(count), offset));
      return attention(q, this.keys, this.values, { ...options, causal: true, offset }).cast(
        q.dtype,
      );
    });
  }

  /** Forgets every token. */
  reset(): void {
    this.length.assign(0);
  }
}
