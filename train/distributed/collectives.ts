import { pack } from 'msgpackr/pack';
import { unpack } from 'msgpackr/unpack';
import { type DType, tensor, type Tensor } from '../../tracer/index.ts';
import {
  adopt,
  computeType,
  flatten,
  formatType,
  type HostArray,
  isFloat,
} from '../../tracer/internal.ts';
import { Optimiser } from '../optimiser/optimiser.ts';
import type { SavedSettings } from '../optimiser/settings.ts';
import type { Channel } from './channel.ts';
import type { Mpi, Reduction, WireArray } from './mpi.ts';

/** How values from all ranks are combined. */
export type ReduceOp = Reduction | 'mean';

const wireTypes = {
  f16: Float32Array,
  bf16: Float32Array,
  f32: Float32Array,
  f64: Float64Array,
  i32: Int32Array,
  // Releases of both MPICH and Open MPI compare unsigned integers as signed.
  u32: Float64Array,
  i8: Int32Array,
  u8: Int32Array,
  bool: Int32Array,
};

/** Combines each tensor and number of a tree with its like on all ranks, in one message a dtype. */
export async function allReduce<Tree>(channel: Channel, tree: Tree, op: ReduceOp): Promise<Tree> {
  const boxes: Boxes = new Map();
  const flat = flatten(boxNumbers(tree, boxes));
  const tensors = flat.leaves;
  const odd = tensors.find(({ dtype }) =>
    op === 'mean' ? !isFloat(dtype) : op === 'sum' && dtype === 'bool',
  );
  if (odd)
    throw new TypeError(`allReduce: cannot take the ${op} of ${formatType(odd)}. Cast it first.`);

  const reading = Promise.all(tensors.map((each) => each.data()));
  const results = await channel.run(
    `allReduce (${op}) of ${formOf(flat)}`,
    reading,
    (mpi, arrays) => {
      const reduced: HostArray[] = [];
      for (const dtype of new Set(tensors.map((each) => each.dtype))) {
        const indices = [...tensors.keys()].filter((index) => tensors[index].dtype === dtype);
        const parts = reduceTogether(
          mpi,
          indices.map((index) => arrays[index]),
          dtype,
          op,
        );
        indices.forEach((index, position) => (reduced[index] = parts[position]));
      }
      return reduced;
    },
  );
  return flat.rebuild(
    tensors.map(
      (like, index) => boxes.get(like)?.(results[index]) ?? tensorLike(like, results[index]),
    ),
  ) as Tree;
}

/** Gives every tensor and optimiser in a tree the value that it has on rank 0. */
export async function synchronize(channel: Channel, tree: unknown): Promise<void> {
  const flat = flatten(tree);
  const { leaves, branches } = flat;
  const optimisers = branches
    .map(({ source }) => source)
    .filter((node) => node instanceof Optimiser);
  const settings = optimisers.map((opt) => opt.settings.saveState());
  const reading = Promise.all(leaves.map((leaf) => leaf.data()));
  await channel.run(`synchronize of ${formOf(flat)}`, reading, (mpi, arrays) => {
    for (const { buffer, byteOffset, byteLength } of arrays) {
      mpi.broadcast(new Uint8Array(buffer, byteOffset, byteLength));
    }
    const received = broadcastValue(mpi, settings) as SavedSettings[];
    if (mpi.rank === 0) return;
    optimisers.forEach((opt, index) => opt.settings.prepareRestore(received[index])());
    leaves.forEach((leaf, index) => leaf.assign(adopt(arrays[index], leaf.shape, leaf.dtype)));
  });
}

function reduceTogether(
  mpi: Mpi,
  arrays: readonly HostArray[],
  dtype: DType,
  op: ReduceOp,
): HostArray[] {
  let length = 0;
  const starts = arrays.map((array) => (length += array.length) - array.length);
  const [first] = arrays;
  // A step sends one array, which `data` has just made, and each further copy would slow it.
  const isReady = arrays.length === 1 && first instanceof wireTypes[dtype];
  const joined = isReady ? first : new wireTypes[dtype](length);
  if (!isReady) arrays.forEach((array, index) => joined.set(array, starts[index]));
  const wire = reduceWire(mpi, joined, op);
  const reduced = dtype === 'u32' ? Uint32Array.from(wire) : wire;
  if (arrays.length === 1) return [reduced];
  return arrays.map((array, index) => reduced.slice(starts[index], starts[index] + array.length));
}

function reduceWire(mpi: Mpi, values: WireArray, op: ReduceOp): WireArray {
  if (op === 'sum') return mpi.allReduce(values, op);
  if (op === 'mean') return mpi.allReduce(values, 'sum').map((total) => total / mpi.size);
  // MPI leaves it open whether NaN wins a comparison, so ranks also tell each other where they have one.
  const nans = mpi.allReduce(
    Int32Array.from(values, (value) => Number(Number.isNaN(value))),
    'sum',
  );
  return mpi.allReduce(values, op).map((value, index) => (nans[index] ? NaN : value));
}

function tensorLike({ shape, dtype }: Tensor, values: HostArray): Tensor {
  const isExact = computeType(dtype) === dtype && dtype !== 'bool';
  return isExact ? adopt(values, shape, dtype) : tensor(values, { shape, dtype });
}

function broadcastValue(mpi: Mpi, value: unknown): unknown {
  const own = pack(value);
  const [length] = mpi.allReduce(Int32Array.of(mpi.rank === 0 ? own.length : 0), 'max');
  const bytes = mpi.rank === 0 ? own : new Uint8Array(length);
  mpi.broadcast(bytes);
  return unpack(bytes);
}

function formOf({ leaves, paths }: { leaves: Tensor[]; paths: string[] }): string {
  return leaves.map((leaf, index) => `${paths[index]} ${formatType(leaf)}`.trim()).join(', ');
}

/** Tensors that stand for numbers or typed arrays, each with the way back. */
type Boxes = Map<Tensor, (values: HostArray) => unknown>;

/** Puts the numbers of plain containers in tensors. A layer's numbers are its settings. */
function boxNumbers(tree: unknown, boxes: Boxes): unknown {
  const box = (values: HostArray, unbox: (reduced: HostArray) => unknown): Tensor => {
    const boxed = tensor(values);
    boxes.set(boxed, unbox);
    return boxed;
  };
  const inner = <Key>([key, each]: [Key, unknown]): [Key, unknown] => [
    key,
    boxNumbers(each, boxes),
  ];
  if (typeof tree === 'number') return box(Float64Array.of(tree), ([value]) => value);
  if (ArrayBuffer.isView(tree)) return box(tree as HostArray, (values) => values);
  if (Array.isArray(tree)) return tree.map((each) => boxNumbers(each, boxes));
  if (tree instanceof Map) return new Map([...tree].map(inner));
  if (tree == null || Object.getPrototypeOf(tree) !== Object.prototype) return tree;
  return Object.fromEntries(Object.entries(tree).map(inner));
}
