import { type DType, dtypes } from '../../ir/dtypes.ts';
import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, ConvAttrs, TracedOp } from '../../ir/ops.ts';
import { axesOf, pick, range, windowCount, windowSpan } from '../../ir/shapes.ts';
import { divides, exactQuotient, minus, times, total } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, lesser } from '../../ir/sizes/rounding.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { set } from '../../tracer/ops/indexing.ts';
import { type Draft, floats, type Move, numbers } from './draft.ts';

function elementwiseMove(op: ElementwiseOp): Move {
  return (d) => {
    const { arity, accepts } = elementwise[op];
    const x = d.value(accepts);
    const others = d.random.list(arity - 1, () => d.like(x.dtype, x.shape));
    return d.b.op(op, d.random.shuffled([x, ...others]), {});
  };
}

/** Windows that fit along some of the axes. */
function sliding(
  d: Draft,
  shape: Shape,
  axes: readonly number[],
  padded: boolean,
): Attrs['maxPool'] {
  const { random } = d;
  const margin = (): number => (padded ? random.pick([0, 0, 1, 1, 2]) : 0);
  const pad = axes.map((axis) => [margin() || (shape[axis] === 0 ? 1 : 0), margin()] as const);
  const dilation = axes.map(() => random.pick([1, 1, 1, 2]));
  const window = axes.map((axis, i) => {
    const longest = Math.ceil(typical(total([shape[axis], ...pad[i]])) / dilation[i]) || 1;
    return Math.min(random.pick([1, 2, 2, 3, 3, 4]), longest);
  });
  const tiles = random.chance(0.35);
  const stride = window.map((length) => (tiles ? length : random.pick([1, 1, 2, 3])));
  return { axes, window, stride, dilation, pad };
}

/** The start, step and count of a slice, which at some lengths may take nothing. */
function namedCut({ random }: Draft, length: Size): Size[] {
  const step = random.pick([1, 1, 1, 2, 3, -1, -2]);
  const skipped = random.pick([0, lesser(1, length), lesser(3, length), floorDiv(length, 2)]);
  const most = ceilDiv(minus(length, skipped), Math.abs(step));
  return [
    step > 0 ? skipped : minus(minus(length, 1), skipped),
    step,
    random.chance(0.7) ? most : lesser(most, 3),
  ];
}

function someAxes(d: Draft, { shape }: Value): number[] {
  return d.axes(shape).filter((axis, i) => shape[axis] !== 0 && i < 3);
}

interface Convolution {
  readonly dtype: DType;
  readonly x: Value;
  readonly shapes: Readonly<Record<'w' | 'y', Shape>>;
  readonly attrs: ConvAttrs;
}

function convolution(d: Draft): Convolution {
  const { random } = d;
  const x = d.value(random.chance(0.9) ? floats : numbers, random.pick([3, 4, 4]), 5);
  const [images, channels] = x.shape;
  const groups = random.pick([1, 1, 1, 2, 3, channels || 1].filter((n) => divides(n, channels)));
  const { axes, window, stride, dilation, pad } = sliding(
    d,
    x.shape,
    axesOf(x.shape).slice(2),
    true,
  );
  const outputs = times(groups, !isAtMost(groups, 3) ? random.int(1, 2) : d.shape(1, 33)[0]);
  const size = axes.map((axis, i) =>
    windowCount(total([x.shape[axis], ...pad[i]]), window[i], stride[i], dilation[i]),
  );
  return {
    dtype: x.dtype,
    x,
    shapes: { w: [outputs, floorDiv(channels, groups), ...window], y: [images, outputs, ...size] },
    attrs: { stride, pad, dilation, groups },
  };
}

function indexing(d: Draft, x: Value): { indices: Value; attrs: Attrs['gather']; shape: Shape } {
  const axis = d.axis(x);
  const batch = d.random.chance(0.6) ? 0 : d.random.int(0, axis);
  const picks = d.shape(d.random.int(0, 2), 20);
  const indices = d.like('i32', [...x.shape.slice(0, batch), ...picks]);
  return { indices, attrs: { axis, batch }, shape: x.shape.toSpliced(axis, 1, ...picks) };
}

export type RegionOp = 'composite' | 'remat' | 'customVjp' | 'scan' | 'cond';

/** Derivatives make the first two, and the compiler's driver takes out the third. */
type Unfuzzed = 'attentionGrad' | 'blank' | 'check';

/** A way to add each op that has no regions. An op that is missing here does not type-check. */
export const plainMoves: Readonly<Record<Exclude<TracedOp, RegionOp | Unfuzzed>, Move>> = {
  ...(Object.fromEntries(
    Object.keys(elementwise).map((op) => [op, elementwiseMove(op as ElementwiseOp)]),
  ) as Record<ElementwiseOp, Move>),
  constant(d) {
    const type = {
      dtype: d.dtype(),
      shape: d.shape(d.random.int(0, 3), 64).map((length) => typical(length, 2)),
    };
    return d.b.op('constant', [], { ...type, data: d.random.data(type) });
  },
  full(d) {
    const x = d.value();
    return d.b.full(x, d.scalar(x.dtype));
  },
  size(d) {
    const x = d.value(numbers);
    return d.b.add(x, d.style.named ? d.namedLength() : 1);
  },
  iota(d) {
    const x = d.value(dtypes, 1);
    return d.b.iota(x.shape, d.axis(x));
  },
  cast: (d) => d.b.op('cast', [d.value()], { dtype: d.random.chance(0.5) ? d.dtype() : 'f16' }),
  select(d) {
    const x = d.value();
    return d.b.op('select', [d.like('bool', x.shape), x, d.like(x.dtype, x.shape)], {});
  },
  reshape(d) {
    const x = d.value();
    let rest = sizeOf(x.shape);
    const leading = d.random.list(d.random.int(0, 3), () => {
      const named = x.shape.filter((n) => !isFixed(n));
      const length = d.random.pick(
        [...range(1, 18), ...named, ...named].filter((n) => divides(n, rest)),
      );
      rest = exactQuotient(rest, length)!;
      return length;
    });
    return d.b.op('reshape', [x], { shape: d.random.shuffled([...leading, rest]) });
  },
  transpose(d) {
    const x = d.value(dtypes, 2);
    return d.b.op('transpose', [x], { perm: d.random.shuffled(axesOf(x.shape)) });
  },
  broadcast(d) {
    const x = d.value(dtypes, 0, 4);
    const at = d.random.int(0, x.shape.length);
    const axes = axesOf(x.shape).map((axis) => (axis < at ? axis : axis + 1));
    return d.b.op('broadcast', [x], { shape: x.shape.toSpliced(at, 0, d.length()), axes });
  },
  slice(d) {
    const x = d.value(dtypes, 1);
    const cuts = x.shape.map((length) => {
      if (length === 0 || d.random.chance(0.5)) return [0, 1, length];
      if (!isFixed(length)) return namedCut(d, length);
      const [start, step] = [d.random.int(0, length - 1), d.random.pick([1, 1, 1, 2, 3, -1, -2])];
      const most = Math.floor((step > 0 ? length - 1 - start : start) / Math.abs(step)) + 1;
      return [start, step, d.random.chance(0.6) ? most : d.random.int(1, most)];
    });
    const [start, step, shape] = range(0, 3).map((i) => cuts.map((cut) => cut[i]));
    return d.b.op('slice', [x], { start, step, shape });
  },
  pad(d) {
    const x = d.value(dtypes, 1);
    const margin = (): number =>
      d.style.named && d.random.chance(0.05) ? d.namedLength() : d.random.pick([0, 0, 0, 1, 2, 5]);
    const pad = x.shape.map(() => [margin(), margin()] as const);
    return d.b.op('pad', [x], { pad, value: d.random.chance(0.5) ? 0 : d.scalar(x.dtype) });
  },
  concat(d) {
    const x = d.value(dtypes, 1);
    const axis = d.axis(x);
    const others = d.random.list(d.random.pick([0, 1, 1, 1, 2, 3, 10]), () =>
      d.like(x.dtype, d.random.chance(0.5) ? x.shape : x.shape.with(axis, d.random.int(0, 5))),
    );
    return d.b.op('concat', d.random.shuffled([x, ...others]), { axis });
  },
  windows(d) {
    const x = d.value(dtypes, 1, 4);
    const { axes, window, stride, dilation } = sliding(d, x.shape, someAxes(d, x), false);
    return d.b.op('windows', [x], { axes, window, stride, dilation });
  },
  fold(d) {
    const x = d.value(numbers, 2);
    const rank = x.shape.length - (x.shape.length >= 4 && d.random.chance(0.5) ? 2 : 1);
    if (x.shape.includes(0)) return x;
    const window = x.shape.slice(rank);
    const axes = d.random.shuffled(range(0, rank)).slice(0, window.length).sort();
    const stride = window.map((length) => d.random.pick([1, 2, 3, length]));
    const dilation = window.map(() => d.random.pick([1, 1, 2]));
    const size = pick(x.shape, axes).map((count, i) =>
      total([
        times(minus(count, 1), stride[i]),
        windowSpan(window[i], dilation[i]),
        isFixed(stride[i]) ? d.random.int(0, stride[i] - 1) : 0,
      ]),
    );
    return d.b.op('fold', [x], { axes, stride, dilation, size });
  },
  reduce(d) {
    const kind = d.random.pick(['sum', 'sum', 'sum', 'max', 'max', 'min', 'prod'] as const);
    const x = d.value(kind === 'sum' || kind === 'prod' ? numbers : dtypes, 1);
    const axes = d.random.chance(0.4) ? [x.shape.length - 1] : d.axes(x.shape);
    const reduced = d.b.op('reduce', [x], { kind, axes });
    if (x.dtype === 'bool' || d.random.chance(0.6)) return reduced;
    // As in softmax and the norms, which fuse row by row.
    const kept = axesOf(x.shape).filter((axis) => !axes.includes(axis));
    return d.b.sub(x, d.b.broadcast(reduced, x.shape, kept));
  },
  argReduce(d) {
    const x = d.value(dtypes, 1);
    return d.b.op('argReduce', [x], { kind: d.random.pick(['max', 'min']), axes: someAxes(d, x) });
  },
  cumSum(d) {
    const x = d.value(numbers, 1);
    return d.b.op('cumSum', [x], { axis: d.axis(x) });
  },
  argSort(d) {
    const x = d.value(dtypes, 1);
    return d.b.op('argSort', [x], { axis: d.axis(x) });
  },
  gather(d) {
    const x = d.value(dtypes, 1, 4);
    const { indices, attrs } = indexing(d, x);
    return d.b.op('gather', [x, indices], attrs);
  },
  scatterAdd(d) {
    const x = d.value(numbers, 1, 4);
    const { indices, attrs, shape } = indexing(d, x);
    return d.b.op('scatterAdd', [x, indices, d.like(x.dtype, shape)], attrs);
  },
  scatter(d) {
    const x = d.value(dtypes, 1, 4);
    const axis = d.axis(x);
    const indices = d.like('i32', d.shape(d.random.int(0, 1), 20));
    return set(
      d.b,
      [x, indices, d.like(x.dtype, x.shape.toSpliced(axis, 1, ...indices.shape))],
      axis,
    );
  },
  attention(d) {
    const { b, random } = d;
    const dtype = d.style.float === 'f64' ? 'f64' : 'f32';
    const [batch, group, queries, keys, size] = [
      ...d.shape(2, 6),
      ...d.shape(2, 300),
      random.int(1, 18),
    ];
    // What a hidden infinity or NaN does is left open.
    const finite = (...shape: number[]): Value => {
      const x = d.like(dtype, shape);
      return b.select(b.map('lt', b.map('abs', x), 20), x, 1);
    };
    const masks = random.list(random.int(0, 2), () => {
      const shape = [batch, group, queries, keys].map((length) =>
        random.chance(0.5) ? 1 : length,
      );
      return random.chance(0.5) ? d.like('bool', shape) : finite(...shape);
    });
    const operands = [
      finite(batch, group, queries, size),
      finite(batch, keys, size),
      finite(batch, keys, random.int(1, 9)),
    ];
    return b.op(
      'attention',
      [...operands, d.like('i32', random.chance(0.5) ? [] : [batch]), ...masks],
      {
        scale: 0.25,
        causal: random.chance(0.5),
        window: random.pick([undefined, undefined, 1, 5]),
        fills: masks.map(() => random.pick([-Infinity, -2])),
        zeroesEmpty: true,
      },
    );
  },
  dequantise(d) {
    const { b, random } = d;
    const [panels, blocks, words] = [random.int(1, 2), random.int(1, 3), random.int(1, 3)];
    const codes = b.mul(d.like('u32', [panels, blocks * words, 16]), 0x9e3779b9);
    return b.op('dequantise', [codes, d.like(d.dtype(floats), [panels, blocks, 16])], {
      bits: random.pick([4, 8]),
    });
  },
  matmul(d) {
    const x = d.value(d.random.chance(0.9) ? floats : numbers, 2, 4);
    const [batch, [m, k]] = [x.shape.slice(0, -2), x.shape.slice(-2)];
    const [n] = d.shape(1, 65);
    if (d.random.chance(0.6)) return d.b.matmul(x, d.like(x.dtype, [...batch, k, n]));
    return d.b.matmul(d.like(x.dtype, [...batch, n, m]), x);
  },
  conv(d) {
    const { dtype, x, shapes, attrs } = convolution(d);
    return d.b.op('conv', [x, d.like(dtype, shapes.w)], attrs);
  },
  convTranspose(d) {
    const { dtype, x, shapes, attrs } = convolution(d);
    const operands = [d.like(dtype, shapes.y), d.like(dtype, shapes.w)];
    return d.b.op('convTranspose', operands, { ...attrs, size: x.shape.slice(2) });
  },
  convWeightGrad(d) {
    const { dtype, x, shapes, attrs } = convolution(d);
    const size = shapes.w.slice(2);
    return d.b.op('convWeightGrad', [x, d.like(dtype, shapes.y)], { ...attrs, size });
  },
  maxPool(d) {
    const x = d.value(numbers, 1);
    const axes =
      x.shape.length > 2 && d.random.chance(0.7) ? axesOf(x.shape).slice(2) : [d.axis(x)];
    const operand = d.random.chance(0.3) ? d.b.map('relu', x) : x;
    return d.b.op('maxPool', [operand], sliding(d, x.shape, axes, d.random.chance(0.5)));
  },
  stopGradient: (d) => d.b.op('stopGradient', [d.value()], {}),
  barrier: (d) => d.b.emit('barrier', [d.value(), d.value()], {}),
};
