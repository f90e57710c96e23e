import { isFloat, roundTo } from '../../../ir/dtypes.ts';
import { axesOf, range } from '../../../ir/shapes.ts';
import { exactQuotient, times } from '../../../ir/sizes/arithmetic.ts';
import { isBelow } from '../../../ir/sizes/order.ts';
import { isSize } from '../../../ir/sizes/polynomial.ts';
import { isFixedShape } from '../../../ir/types.ts';
import { upsample, type UpsampleOptions } from '../../../nn/functional/resample.ts';
import { tensor, type Tensor, where } from '../../../tracer/index.ts';
import type { Call, Operator } from '../call.ts';

/** One axis of length `old`, where `from` elements come to make `to`, of which `length` are kept. */
interface Stretch {
  readonly axis: number;
  readonly old: number;
  readonly length: number;
  readonly from: number;
  readonly to: number;
  /** The region of interest, as shares of the axis. */
  readonly start: number;
  readonly end: number;
}

/** The tables of positions and weights are made on the host. */
const longestAxis = 2 ** 24;

/** The length before it is rounded to a whole number. */
function exactLength({ old, from, to }: Stretch): number {
  return (old * to) / from;
}

function centred(i: number, { from, to }: Stretch): number {
  return ((i + 0.5) * from) / to - 0.5;
}

/** Where element `i` of the result lies among the old ones. */
const coordinates = {
  half_pixel: centred,
  half_pixel_symmetric: (i, s) => (s.old / 2) * (1 - s.length / exactLength(s)) + centred(i, s),
  pytorch_half_pixel: (i, s) => (s.length > 1 ? centred(i, s) : 0),
  align_corners: (i, s) => (s.length > 1 ? (i * (s.old - 1)) / (s.length - 1) : 0),
  asymmetric: (i, s) => (i * s.from) / s.to,
  tf_half_pixel_for_nn: (i, s) => centred(i, s) + 0.5,
  tf_crop_and_resize: (i, s) =>
    (s.old - 1) * (s.start + (s.end - s.start) * (s.length > 1 ? i / (s.length - 1) : 0.5)),
} satisfies Record<string, (i: number, stretch: Stretch) => number>;

const roundings = {
  round_prefer_floor: (x: number): number => Math.ceil(x - 0.5),
  round_prefer_ceil: (x: number): number => Math.floor(x + 0.5),
  floor: Math.floor,
  ceil: Math.ceil,
};

function keyIn<T extends object>(node: Call, name: string, table: T): keyof T & string {
  return node.choice(name, Object.keys(table) as (keyof T & string)[]);
}

export const resize: Operator = (node) => {
  const mode = node
    .choice('mode', ['nearest', 'linear', 'cubic', 'bilinear'])
    .replace('bilinear', 'linear');
  // Before opset 11 there was no choice.
  const transformation =
    node.opset < 11 ? 'asymmetric' : keyIn(node, 'coordinate_transformation_mode', coordinates);
  const rounding = node.opset < 11 ? 'floor' : keyIn(node, 'nearest_mode', roundings);
  const crops = transformation === 'tf_crop_and_resize';
  const stretches = stretchesOf(node, crops).filter((s) => crops || s.from !== s.to);

  const usual = asUpsampling(node, stretches, [mode, transformation, rounding]);
  if (usual) return upsample(node.x, usual);
  if (!stretches.every(({ old, length }) => isFixedShape([old, length]))) {
    node.fail(
      `over a named axis it takes only the usual nearest and linear upsampling, not ${mode} with ${transformation}.`,
    );
  }

  const sourcesOf = (s: Stretch): number[] =>
    range(0, s.length).map((i) => coordinates[transformation](i, s));
  // Rounding to f32 first keeps a tie a tie.
  const nearest = (source: number, { from, to }: Stretch): number =>
    roundings[node.opset < 11 && to < from ? 'ceil' : rounding](Math.fround(source));
  const { dtype } = node.x;
  let y = mode === 'nearest' || dtype === 'f64' ? node.x : node.x.cast('f32');
  for (const s of stretches) {
    y =
      mode === 'nearest'
        ? y.take(
            indicesOf(
              sourcesOf(s).map((source) => nearest(source, s)),
              [s.length],
              s,
            ),
            s.axis,
          )
        : interpolate(node, y, s, sourcesOf(s), mode === 'cubic');
  }
  y = (isFloat(dtype) || mode === 'nearest' ? y : y.round()).cast(dtype);
  const beyond = roundTo(dtype, node.number('extrapolation_value', 0));
  for (const s of crops ? stretches : []) {
    const inside = sourcesOf(s).map((source) => source >= 0 && source <= s.old - 1);
    y = where(
      tensor(inside, { shape: alongAxis([s.length], y, s.axis), dtype: 'bool' }),
      y,
      beyond,
    );
  }
  return y;
};

/** The usual upsamplings keep their name, so that they export again at any size. */
function asUpsampling(
  node: Call,
  stretches: readonly Stretch[],
  [mode, transformation, rounding]: readonly string[],
): UpsampleOptions | undefined {
  const { x } = node;
  const isCentred =
    transformation === 'half_pixel' ||
    (transformation === 'pytorch_half_pixel' &&
      stretches.every(({ length }) => isBelow(1, length)));
  const alignCorners = transformation === 'align_corners';
  const isUsual =
    mode === 'nearest'
      ? transformation === 'asymmetric' &&
        rounding === 'floor' &&
        (node.opset > 10 || stretches.every((s) => s.to >= s.from))
      : mode === 'linear' && (isCentred || alignCorners) && !node.flag('antialias');
  const isSpatial = x.rank > 2 && x.rank <= 5 && stretches.every(({ axis }) => axis >= 2);
  if (!isUsual || !isSpatial || !isFloat(x.dtype) || x.size === 0) return undefined;
  if (stretches.some((s) => s.length === 0 || times(s.length, s.from) !== times(s.old, s.to)))
    return undefined;

  const size = range(2, x.rank).map(
    (axis) => stretches.find((s) => s.axis === axis)?.length ?? x.shape[axis],
  );
  const scale = size.map((length, i) => exactQuotient(length, x.shape[i + 2]) ?? NaN);
  const isByScale = !node.optional(3)?.size && scale.every(Number.isInteger);
  return {
    mode: mode as 'nearest' | 'linear',
    alignCorners,
    ...(isByScale ? { scale } : { size }),
  };
}

function stretchesOf(node: Call, crops: boolean): Stretch[] {
  const axes = node.resolveAxes(node.numbers('axes') ?? axesOf(node.x.shape));
  const olds = axes.map((axis) => node.x.shape[axis]);
  const [roi, scales, sizes] =
    node.opset < 11
      ? [[], node.list('scales', 1) ?? [], []]
      : [1, 2, 3].map((position) => node.optionalValues(position) ?? []);
  if (scales.length > 0 === sizes.length > 0) node.fail('it needs either scales or sizes.');
  node.ofLength(axes.length, 'scales or sizes', [...scales, ...sizes]);
  if (crops) node.ofLength(2 * axes.length, 'roi', roi);

  const policy = node.choice('keep_aspect_ratio_policy', ['stretch', 'not_larger', 'not_smaller']);
  const ratios = policy === 'stretch' ? [] : sizes.map((size, i) => size / olds[i]);
  const governing = ratios.indexOf((policy === 'not_larger' ? Math.min : Math.max)(...ratios));
  return axes.map((axis, i) => {
    const by = policy === 'stretch' ? i : governing;
    const [from, to] = scales.length > 0 ? [1, scales[i]] : [olds[by], sizes[by]];
    if (!isFixedShape([olds[i], to])) {
      if (!isSize(to)) node.fail(`it scales a named axis by ${to}, which is not a whole number.`);
      return {
        axis,
        old: olds[i],
        length: scales.length > 0 ? times(olds[i], to) : to,
        from,
        to,
        start: roi[i],
        end: roi[i + axes.length],
      };
    }
    // In f32, as the scale was meant: ten times 0.7 is then 7.
    const length =
      scales.length > 0
        ? Math.floor(Math.fround(olds[i] * to))
        : from === to
          ? olds[i]
          : Math.round((olds[i] * to) / from);
    if (!(length >= 0 && length <= longestAxis)) {
      node.fail(`it would give axis ${axis} the length ${length}. The limit is ${longestAxis}.`);
    }
    return { axis, old: olds[i], length, from, to, start: roi[i], end: roi[i + axes.length] };
  });
}

/** Positions beyond either end repeat the element there. */
function indicesOf(positions: readonly number[], shape: number[], { old }: Stretch): Tensor {
  return tensor(
    Int32Array.from(positions, (at) => Math.min(Math.max(at, 0), old - 1)),
    { shape },
  );
}

function alongAxis(lengths: readonly number[], x: Tensor, axis: number): number[] {
  return [...lengths, ...x.shape.slice(axis + 1).map(() => 1)];
}

/** Keys' cubic convolution kernel. */
function cubic(distance: number, a: number): number {
  if (distance <= 1) return ((a + 2) * distance - (a + 3)) * distance ** 2 + 1;
  return distance < 2 ? a * (((distance - 5) * distance + 8) * distance - 4) : 0;
}

function interpolate(
  node: Call,
  x: Tensor,
  s: Stretch,
  sources: readonly number[],
  isCubic: boolean,
): Tensor {
  const a = node.number('cubic_coeff_a', -0.75);
  const kernel = (distance: number): number =>
    isCubic ? cubic(distance, a) : Math.max(1 - distance, 0);
  const widening = node.flag('antialias') && s.length > 0 ? Math.max(s.from / s.to, 1) : 1;
  const reach = Math.ceil((isCubic ? 2 : 1) * widening);
  const excludes = node.flag('exclude_outside');

  const taps = sources.map((source) =>
    range(1 - reach, reach + 1).map((offset) => Math.floor(source) + offset),
  );
  const weights = taps.flatMap((positions, i) => {
    const raw = positions.map((at) =>
      excludes && (at < 0 || at >= s.old) ? 0 : kernel(Math.abs(at - sources[i]) / widening),
    );
    const total = raw.reduce((sum, weight) => sum + weight);
    return raw.map((weight) => weight / (total || 1));
  });
  const table = [s.length, 2 * reach];
  const factors = tensor(weights, { shape: alongAxis(table, x, s.axis), dtype: x.dtype });
  return x
    .take(indicesOf(taps.flat(), table, s), s.axis)
    .mul(factors)
    .sum(s.axis + 1);
}
