import { buildGraph, type Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import type { Padding } from '../../ir/ops.ts';
import { axesOf } from '../../ir/shapes.ts';
import { formatType, sameShape } from '../../ir/types.ts';
import { checkOptions, checkShape, isCount, resolveAxis } from './arguments.ts';

/** An index, which drops the axis; `[start, stop, step]`, as in Python; or null, for all of it. */
export type Slice = number | readonly (number | null | undefined)[] | null | undefined;

interface Range {
  readonly start: number;
  readonly step: number;
  readonly length: number;
}

export function slice(b: Builder, x: Value, perAxis: readonly Slice[]): Value {
  if (perAxis.length > x.shape.length) {
    throw new ShapeError(`${perAxis.length} slices are too many for ${formatType(x)}.`);
  }
  const ranges = axesOf(x.shape).map((axis) => rangeFor(x, axis, perAxis[axis]));
  const shape = ranges.map(({ length }) => length);
  const step = ranges.map((range) => range.step);
  const isWhole = sameShape(shape, x.shape) && step.every((stride) => stride === 1);
  const start = ranges.map((range) => range.start);
  return b.reshape(
    isWhole ? x : b.op('slice', [x], { start, step, shape }),
    shape.filter((_, axis) => typeof perAxis[axis] !== 'number'),
  );
}

function rangeFor(x: Value, axis: number, item: Slice): Range {
  const size = x.shape[axis];
  if (item == null) return { start: 0, step: 1, length: size };
  if (typeof item === 'number') {
    if (Number.isInteger(item) && item >= -size && item < size) {
      return { start: item < 0 ? item + size : item, step: 1, length: 1 };
    }
    throw new ShapeError(`index ${item} is out of range for axis ${axis} of ${formatType(x)}.`);
  }
  const isBound = (bound: Slice): boolean =>
    bound == null || (typeof bound === 'number' && Math.trunc(bound) === bound);
  if (!Array.isArray(item) || item.length > 3 || !item.every(isBound) || item[2] === 0) {
    throw new ShapeError(
      `axis ${axis} of ${formatType(x)} got ${describe(item)}. Give an index, null, or whole ` +
        'numbers [start, stop, step] with a step other than 0. To index by a tensor, use take.',
    );
  }
  const step = item[2] ?? 1;
  const [least, most] = step > 0 ? [0, size] : [-1, size - 1];
  const clamp = (bound: number): number =>
    Math.min(most, Math.max(least, bound < 0 ? bound + size : bound));
  const start = clamp(item[0] ?? (step > 0 ? 0 : Infinity));
  const stop = clamp(item[1] ?? (step > 0 ? Infinity : -Infinity));
  const length = Math.max(0, Math.ceil((stop - start) / step));
  return { start: length > 0 ? start : 0, step: length > 1 ? step : 1, length };
}

export function split(
  b: Builder,
  x: Value,
  parts: number | readonly number[],
  axis: number,
): Value[] {
  const along = resolveAxis(x, axis);
  const total = x.shape[along];
  const sizes = isCount(parts) ? new Array<number>(parts).fill(total / parts) : [parts].flat();
  if (!sizes.every(isCount) || sizes.length === 0 || sizes.reduce((a, n) => a + n) !== total) {
    throw new ShapeError(
      `axis ${along} of ${formatType(x)} does not split into ${describe(parts)}. ` +
        `Give a count that divides ${total}, or sizes that add up to it.`,
    );
  }
  let end = 0;
  return sizes.map((size) => {
    end += size;
    return b.sliceAxis(x, along, size > 0 ? end - size : 0, size);
  });
}

const wrap = (i: number, period: number): number => ((i % period) + period) % period;

/** For a position outside an axis of `n` elements, the element that is repeated there. */
const sources = {
  edge: (i, n) => Math.min(n - 1, Math.max(0, i)),
  reflect: (i, n) => (n === 1 ? 0 : n - 1 - Math.abs(wrap(i, 2 * n - 2) - (n - 1))),
  symmetric: (i, n) => Math.min(wrap(i, 2 * n), wrap(-1 - i, 2 * n)),
  wrap,
  replicate: (i, n): number => sources.edge(i, n),
  circular: wrap,
} satisfies Record<string, (i: number, n: number) => number>;

export interface PadOptions {
  /** What mode 'constant' pads with: 0 unless given. */
  readonly value?: number;
  /** As in NumPy. PyTorch's 'replicate' and 'circular' mean 'edge' and 'wrap'. */
  readonly mode?: 'constant' | keyof typeof sources;
}

export function pad(
  b: Builder,
  x: Value,
  widths: readonly (readonly number[])[],
  options: PadOptions,
): Value {
  checkOptions('pad', options, ['value', 'mode']);
  const { value = 0, mode = 'constant' } = options;
  const isPair = (pair: unknown): boolean =>
    Array.isArray(pair) && pair.length === 2 && pair.every(isCount);
  if (!Array.isArray(widths) || widths.length !== x.shape.length || !widths.every(isPair)) {
    throw new ShapeError(
      `${formatType(x)} needs one [before, after] for each axis, of whole numbers from 0 up; ` +
        `got ${JSON.stringify(widths)}.`,
    );
  }
  const pairs = widths.map(([before, after]) => [before, after] as const);
  checkShape(
    'pad',
    pairs.map(([before, after], axis) => before + x.shape[axis] + after),
  );
  if (mode === 'constant') return b.pad(x, axesOf(x.shape), pairs, Number(value));
  if (!Object.hasOwn(sources, mode)) {
    const modes = ['constant', ...Object.keys(sources)].join(', ');
    throw new TypeError(`pad: there is no mode ${describe(mode)}. Use ${modes}.`);
  }
  // Named, so that an export with dynamic axes need not keep the tables of positions.
  const region = buildGraph([x], (inner, [y]) => [repeatEdges(inner, y, pairs, mode)]);
  return b.emit('composite', [x], { name: 'pad', params: { mode, pad: pairs } }, [region])[0];
}

function repeatEdges(b: Builder, x: Value, pairs: Padding, mode: keyof typeof sources): Value {
  return pairs.reduce((y, [before, after], axis) => {
    const n = x.shape[axis];
    if (before + after === 0) return y;
    if (n === 0) throw new ShapeError(`mode '${mode}' cannot extend empty axis ${axis}.`);
    const length = before + n + after;
    const data = Int32Array.from({ length }, (_, i) => sources[mode](i - before, n));
    const indices = b.op('constant', [], { data, dtype: 'i32', shape: [length] });
    return b.op('gather', [y, indices], { axis, batch: 0 });
  }, x);
}
