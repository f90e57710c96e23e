import { concat, full, ones, scan, type Tensor, where, zeros } from '../../tracer/index.ts';
import { fuse, plus } from '../../tracer/internal.ts';
import { checkChoice, checkOptions, checkSizes } from '../arguments.ts';
import { widen } from '../functional/precision.ts';
import { type Init, initialWeight } from '../init.ts';
import { Layer } from '../layer.ts';
import { checkIndices, misfit } from '../misfit.ts';

export interface EmbeddingOptions {
  /** Makes the weight: `glorotUniform` unless given. */
  readonly init?: Init;
}

/** Looks integer indices up in a weight `[count, size]`. An index past the end gives zeros. */
export class Embedding extends Layer {
  weight: Tensor;

  constructor(count: number, size: number, options: EmbeddingOptions = {}) {
    super();
    checkSizes(`new ${new.target.name}(count, size)`, { count, size });
    checkOptions(new.target.name, options, ['init']);
    this.weight = initialWeight([count, size], options.init);
  }

  forward(indices: Tensor): Tensor {
    checkIndices(this.describe(), indices);
    return this.weight.take(indices, 0);
  }

  override describe(): string {
    return `${super.describe()} ${this.weight.shape[0]} → ${this.weight.shape[1]}`;
  }
}

export interface EmbeddingBagOptions extends EmbeddingOptions {
  /** How a bag's vectors become one: `'mean'` unless given. */
  readonly mode?: 'mean' | 'sum' | 'max';
}

/** Looks up bags of indices, and reduces each bag to one vector. */
export class EmbeddingBag extends Embedding {
  mode: 'mean' | 'sum' | 'max';

  constructor(count: number, size: number, options: EmbeddingBagOptions = {}) {
    checkOptions('EmbeddingBag', options, ['init', 'mode']);
    super(count, size, { init: options.init });
    this.mode = options.mode ?? 'mean';
    checkChoice('EmbeddingBag', 'mode', this.mode, ['mean', 'sum', 'max']);
  }

  /**
   * The last axis of `indices` is a bag. For bags of different lengths, pass them end to end with
   * the ascending `offsets` at which they start. An empty bag gives zeros.
   */
  override forward(indices: Tensor, offsets?: Tensor): Tensor {
    checkIndices(this.describe(), indices);
    if (indices.rank === 0) throw misfit(this.describe(), indices, 'it takes [..., bag]');
    if (offsets) {
      checkIndices(this.describe(), offsets);
      const bent = [indices, offsets].find((list) => list.rank !== 1);
      if (bent) throw misfit(this.describe(), bent, 'with offsets, both inputs have one axis');
    }
    return fuse(() => {
      const vectors = widen(super.forward(indices));
      const bags = offsets ? reduceRagged(vectors, offsets, this.mode) : vectors[this.mode](-2);
      return bags.cast(this.weight.dtype);
    });
  }
}

function reduceRagged(vectors: Tensor, offsets: Tensor, mode: EmbeddingBag['mode']): Tensor {
  const [total, size] = vectors.shape;
  const starts = offsets.cast('i32');
  const ends = concat([starts.slice([1, starts.size]), full([1], total, 'i32')], 0);
  const lengths = ends.sub(starts).unsqueeze(1);
  const startsHere = zeros([total], 'i32').scatterAdd(starts, ones(starts.shape, 'i32'), 0);
  if (mode === 'max') {
    const maxima = runningMaxima(vectors, startsHere.gt(0)).take(ends.sub(1), 0);
    return where(lengths.gt(0), maxima, 0);
  }
  // Row 0 collects whatever comes before the first bag.
  const sums = zeros([plus(starts.size, 1), size], vectors.dtype)
    .scatterAdd(startsHere.cumSum(0), vectors, 0)
    .slice([1, plus(starts.size, 1)]);
  return mode === 'sum' ? sums : sums.div(lengths.maximum(1));
}

/** The maximum of the rows so far, starting afresh wherever `restarts` is true. */
function runningMaxima(vectors: Tensor, restarts: Tensor): Tensor {
  const step = (best: Tensor, [row, restart]: Tensor[]): [Tensor, Tensor] => {
    const next = where(restart.or(row.gt(best)).or(row.isNaN()), row, best);
    return [next, next];
  };
  return scan(step, zeros([vectors.shape[1]], vectors.dtype), [vectors, restarts])[1];
}
