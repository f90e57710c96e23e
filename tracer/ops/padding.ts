import { type Builder, buildGraph } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { checkPadding } from '../../ir/inference/checks.ts';
import type { Padding } from '../../ir/ops.ts';
import { axesOf } from '../../ir/shapes.ts';
import { minus, times, total } from '../../ir/sizes/arithmetic.ts';
import { demandAtMost } from '../../ir/sizes/demands.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { greater } from '../../ir/sizes/rounding.ts';
import { formatType } from '../../ir/types.ts';
import { checkOptions, checkShape, isCount } from './arguments.ts';

type Positions = (b: Builder, i: Value, n: Size) => Value;

const edge: Positions = (b, i, n) => b.map('minimum', b.map('maximum', i, 0), minus(n, 1));
const wrap: Positions = (b, i, n) => b.map('mod', i, n);

/** For a position outside an axis of `n` elements, the element that is repeated there. */
const sources = {
  edge,
  reflect: (b, i, n) => {
    const last = minus(n, 1);
    return b.sub(last, b.map('abs', b.sub(wrap(b, i, greater(times(2, last), 1)), last)));
  },
  symmetric: (b, i, n) =>
    b.map('minimum', wrap(b, i, times(2, n)), wrap(b, b.sub(-1, i), times(2, n))),
  wrap,
  replicate: edge,
  circular: wrap,
} satisfies Record<string, Positions>;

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
    pairs.map((pair, axis) => total([x.shape[axis], ...pair])),
  );
  if (mode === 'constant') return b.pad(x, axesOf(x.shape), pairs, Number(value));
  if (!Object.hasOwn(sources, mode)) {
    const modes = ['constant', ...Object.keys(sources)].join(', ');
    throw new TypeError(`pad: there is no mode ${describe(mode)}. Use ${modes}.`);
  }
  checkPadding(pairs, pairs.length);
  // Named, so that an export can use ONNX's own modes.
  const region = buildGraph([x], (inner, [y]) => [repeatEdges(inner, y, pairs, mode)]);
  return b.emit('composite', [x], { name: 'pad', params: { mode, pad: pairs } }, [region])[0];
}

function repeatEdges(b: Builder, x: Value, pairs: Padding, mode: keyof typeof sources): Value {
  return pairs.reduce((y, [before, after], axis) => {
    const n = x.shape[axis];
    if (before === 0 && after === 0) return y;
    demandAtMost(1, n, () => new ShapeError(`mode '${mode}' cannot extend empty axis ${axis}.`));
    const positions = b.sub(b.iota([total([before, n, after])], 0), before);
    return b.op('gather', [y, sources[mode](b, positions, n)], { axis, batch: 0 });
  }, x);
}
