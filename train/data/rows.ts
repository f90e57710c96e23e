import { ShapeError, stack, tensor, Tensor } from '../../tracer/index.ts';
import {
  adopt,
  adoptBytes,
  childrenOf,
  copyRows,
  elementBytes,
  fillerOf,
  flatten,
  formatType,
  type HostArray,
  hostData,
  sameShape,
} from '../../tracer/internal.ts';

/** The number of examples in a tree of tensors, which lie along each one's first axis. */
export function countRows(caller: string, tree: unknown): number {
  if (holdsPlainList(tree)) {
    throw new TypeError(
      `${caller}: the data holds a plain array. Wrap numbers in tensor(...); for text, give an object with \`length\` and \`get(index)\`.`,
    );
  }
  const { leaves, paths } = flatten(tree);
  if (leaves.length === 0) {
    throw new TypeError(
      `${caller}: the data holds no tensors. Give a tree such as [images, labels], ` +
        'an object with `length` and `get(index)`, or a function that returns an iterable.',
    );
  }
  const describe = (index: number): string =>
    `${paths[index] ? `"${paths[index]}"` : 'the data'} is ${formatType(leaves[index])}`;
  const count = leaves[0].shape[0];
  const odd = leaves.findIndex(({ shape }) => shape.length === 0 || shape[0] !== count);
  if (odd < 0) return count;
  throw new ShapeError(
    `${caller}: examples lie along the first axis, which must have one length throughout, but ` +
      `${[...new Set([0, odd])].map(describe).join(' and ')}.`,
  );
}

/** The chosen rows of each tensor, copied on the host unless the tensor lives on a GPU. */
export function takeRows<Tree>(tree: Tree, indices: Int32Array): Tree {
  const flat = flatten(tree);
  return flat.rebuild(
    flat.leaves.map((leaf) => copyRows(leaf, indices) ?? leaf.take(tensor(indices), 0)),
  );
}

/** Stacks examples of one form into a batch. Numbers and typed arrays become tensors. */
export function collate(examples: readonly unknown[]): unknown {
  const [first] = examples;
  if (first instanceof Tensor || ArrayBuffer.isView(first)) {
    return stackRows(
      examples.map((each) => (each instanceof Tensor ? each : tensor(each as HostArray))),
    );
  }
  if (typeof first === 'number' || typeof first === 'boolean') return tensor(examples as number[]);
  return mapFields(examples, collate) ?? [...examples];
}

/** A tree like one example, with `join` of each field's column. Undefined where they have no fields. */
export function mapFields(
  examples: readonly unknown[],
  join: (column: unknown[], key: string) => unknown,
): unknown {
  const [first] = examples;
  const keys = first instanceof Tensor ? undefined : childrenOf(first)?.map(([key]) => key);
  if (!keys) return undefined;

  const fields = examples.map((example) => new Map(childrenOf(example)));
  if (fields.some((field) => field.size !== keys.length || keys.some((key) => !field.has(key)))) {
    throw new TypeError(
      `DataLoader: every example must have the first one's fields: ${keys.join(', ')}.`,
    );
  }
  const entries = keys.map(
    (key) =>
      [
        key,
        join(
          fields.map((field) => field.get(key)),
          key,
        ),
      ] as const,
  );
  if (Array.isArray(first)) return entries.map(([, column]) => column);
  return first instanceof Map ? new Map(entries) : Object.fromEntries(entries);
}

function stackRows(rows: readonly Tensor[]): Tensor {
  const [{ shape, dtype, size }] = rows;
  const odd = rows.find((row) => row.dtype !== dtype || !sameShape(row.shape, shape));
  if (odd) {
    throw new ShapeError(
      `DataLoader: one batch has examples of ${formatType(rows[0])} and ${formatType(odd)}. ` +
        'Pad or crop them to one size.',
    );
  }
  const fillers = rows.map(fillerOf);
  if (!fillers.includes(undefined)) {
    const stride = size * elementBytes(dtype);
    const bytes = new Uint8Array(rows.length * stride);
    fillers.forEach((fill, index) => fill!(bytes.subarray(index * stride, (index + 1) * stride)));
    return adoptBytes({ dtype, shape: [rows.length, ...shape] }, bytes);
  }
  const sources = rows.map((row) => hostData(row));
  if (sources.includes(undefined)) return stack([...rows], 0);
  const stacked = emptyLike(sources[0]!, rows.length * size);
  sources.forEach((source, index) => stacked.set(source!, index * size));
  return adopt(stacked, [rows.length, ...shape], dtype);
}

export function emptyLike(array: HostArray, length: number): HostArray {
  return new (array.constructor as new (length: number) => HostArray)(length);
}

/** Such a list would be handed whole to every batch. */
function holdsPlainList(tree: unknown): boolean {
  if (ArrayBuffer.isView(tree)) return true;
  if (Array.isArray(tree) && ['number', 'boolean', 'string'].includes(typeof tree[0])) return true;
  return (childrenOf(tree) ?? []).some(([, child]) => holdsPlainList(child));
}
