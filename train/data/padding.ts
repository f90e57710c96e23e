import { ShapeError, tensor, Tensor } from '../../tracer/index.ts';
import {
  adopt,
  checkOptions,
  childrenOf,
  describe,
  formatType,
  type HostArray,
  hostData,
  sameShape,
} from '../../tracer/internal.ts';
import { collate, emptyLike, mapFields } from './rows.ts';

export interface PadBatchOptions {
  /** What fills the gaps: one number (0), or a tree like an example with a number for each sequence. */
  readonly value?: number | object;
  /** Whether to add a bool `[N, longest]`, true where the first sequence is not padding (false). */
  readonly mask?: boolean;
}

type Sequence = Tensor | ArrayBufferView | readonly number[];

type Padded<Example> = Example extends Sequence | number | boolean
  ? Tensor
  : Example extends string
    ? string[]
    : { -readonly [Key in keyof Example]: Padded<Example[Key]> };

type Masked<Batch> = Batch extends Tensor
  ? [Tensor, Tensor]
  : Batch extends readonly unknown[]
    ? [...Batch, Tensor]
    : Batch & { mask: Tensor };

/**
 * A `collate` for `DataLoader` that pads each tensor, typed array and list of numbers at the end of its
 * first axis. The mask comes last in a batch that is a list, and as `mask` in a record.
 */
export function padBatch(
  options: PadBatchOptions & { readonly mask: true },
): <Example>(examples: readonly Example[]) => Masked<Padded<Example>>;
export function padBatch(
  options?: PadBatchOptions,
): <Example>(examples: readonly Example[]) => Padded<Example>;
export function padBatch(options: PadBatchOptions = {}): (examples: readonly unknown[]) => unknown {
  checkOptions('padBatch', options, ['value', 'mask']);
  const { value = 0, mask = false } = options;
  if (typeof mask !== 'boolean')
    throw new TypeError(`padBatch: mask must be true or false, not ${describe(mask)}.`);
  return (examples) => {
    let lengths: number[] | undefined;
    const join = (column: readonly unknown[], fill: unknown): unknown => {
      if (!isSequence(column[0])) {
        const fills = new Map(childrenOf(fill));
        const joined = mapFields(column, (field, key) =>
          join(field, typeof fill === 'number' ? fill : fills.get(key)),
        );
        return joined ?? collate(column);
      }
      if (typeof fill !== 'number')
        throw new TypeError(
          `padBatch: value must be one number, or have a number for each sequence of an example, not ${describe(value)}.`,
        );
      const rows = column.map((each) =>
        each instanceof Tensor ? each : tensor(each as HostArray),
      );
      lengths ??= rows.map(({ shape }) => shape[0]);
      return padded(rows, fill);
    };
    const batch = join(examples, value);
    return mask ? withMask(batch, lengths) : batch;
  };
}

function isSequence(field: unknown): boolean {
  if (field instanceof Tensor) return field.rank > 0;
  return (
    ArrayBuffer.isView(field) ||
    (Array.isArray(field) && field.every((each) => typeof each === 'number'))
  );
}

function padded(rows: readonly Tensor[], value: number): Tensor {
  const [{ shape, dtype }] = rows;
  const odd = rows.find(
    (row) =>
      row.dtype !== dtype || !sameShape(row.shape.slice(1), shape.slice(1)) || row.rank === 0,
  );
  if (odd)
    throw new ShapeError(
      `padBatch: one batch has examples of ${formatType(rows[0])} and ${formatType(odd)}. Only their first axes may differ.`,
    );
  const longest = rows.reduce((a, b) => (b.shape[0] > a.shape[0] ? b : a));
  const [fill, ...sources] = [tensor([value], { dtype }), ...rows].map((each) => hostData(each));
  if (!fill || sources.includes(undefined)) {
    const gap = (row: Tensor): number[][] =>
      shape.map((_, axis) => [0, axis === 0 ? longest.shape[0] - row.shape[0] : 0]);
    return collate(rows.map((row) => row.pad(gap(row), { value }))) as Tensor;
  }
  const values = emptyLike(fill, rows.length * longest.size).fill(fill[0]);
  sources.forEach((source, i) => values.set(source!, i * longest.size));
  return adopt(values, [rows.length, ...longest.shape], dtype);
}

function withMask(batch: unknown, lengths: readonly number[] | undefined): unknown {
  if (!lengths) throw new TypeError('padBatch: the examples hold no sequence to make a mask for.');
  const mask = padded(
    lengths.map((length) => adopt(new Uint8Array(length).fill(1), [length], 'bool')),
    0,
  );
  if (batch instanceof Tensor || Array.isArray(batch)) return [batch, mask].flat();
  if (batch instanceof Map ? batch.has('mask') : 'mask' in (batch as object))
    throw new TypeError(
      'padBatch: the examples have a field called mask already. Leave out { mask: true }.',
    );
  return batch instanceof Map ? batch.set('mask', mask) : { ...(batch as object), mask };
}
