import { concat, type Tensor } from '../../tracer/index.ts';
import { sizeOf, type TensorType } from '../../tracer/internal.ts';
import { workingType } from '../optimiser/group.ts';

/** Well within what WebGPU can bind, and far past where MPI's latency counts. */
const bucketElements = 2 ** 23;

/** Where one tensor lies among the buckets. */
export interface Spot extends TensorType {
  readonly bucket: number;
  readonly start: number;
}

/** Joins tensors end to end in a few long vectors, of f32 or f64. */
export function intoBuckets(tensors: readonly Tensor[]): { buckets: Tensor[]; spots: Spot[] } {
  const buckets: { dtype: string; length: number; pieces: Tensor[] }[] = [];
  const spots = tensors.map((tensor) => {
    const dtype = workingType(tensor.dtype);
    let bucket = buckets.findIndex(
      (each) => each.dtype === dtype && each.length + tensor.size <= bucketElements,
    );
    if (bucket < 0) bucket = buckets.push({ dtype, length: 0, pieces: [] }) - 1;
    const start = buckets[bucket].length;
    buckets[bucket].pieces.push(tensor.cast(dtype).reshape([tensor.size]));
    buckets[bucket].length += tensor.size;
    return { bucket, start, shape: tensor.shape, dtype: tensor.dtype };
  });
  return { buckets: buckets.map(({ pieces }) => concat(pieces, 0)), spots };
}

/** One tensor again, in the bucket's dtype. */
export function fromBuckets(buckets: readonly Tensor[], { bucket, start, shape }: Spot): Tensor {
  return buckets[bucket].slice([start, start + sizeOf(shape)]).reshape(shape);
}
