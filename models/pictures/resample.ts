// Models were trained on what Pillow's resizing gives, so this rounds as that does: to bytes after each
// axis, with weights in fixed point.

/** Bytes, as `[channels, height, width]`. */
export interface Planes {
  readonly data: Uint8ClampedArray;
  readonly channels: number;
  readonly height: number;
  readonly width: number;
}

export interface Filter {
  readonly radius: number;
  weight(distance: number): number;
}

const sinc = (x: number): number => (x === 0 ? 1 : Math.sin(Math.PI * x) / (Math.PI * x));

/** By Pillow's numbers: Lanczos, bilinear and bicubic. */
export const filters: Readonly<Record<string, Filter>> = {
  1: { radius: 3, weight: (x) => sinc(x) * sinc(x / 3) },
  2: { radius: 1, weight: (x) => 1 - x },
  3: {
    radius: 2,
    weight: (x) => (x < 1 ? (1.5 * x - 2.5) * x * x + 1 : -0.5 * (((x - 5) * x + 8) * x - 4)),
  },
};

const fractionBits = 22;

/** The part of an axis that is kept once it has been resized to `length`. */
export interface Span {
  readonly length: number;
  readonly start: number;
  readonly count: number;
}

/** The first input that a result takes, and the weight of each from there. */
function tapsOf(
  filter: Filter,
  from: number,
  to: number,
  position: number,
): { first: number; weights: Int32Array } {
  if (position < 0 || position >= to) return { first: 0, weights: new Int32Array(0) };
  const [centre, stretch] = [((position + 0.5) * from) / to, Math.max(1, from / to)];
  const first = Math.max(0, Math.round(centre - filter.radius * stretch));
  const stop = Math.min(from, Math.round(centre + filter.radius * stretch));
  const raw = Array.from({ length: stop - first }, (_, i) => {
    const distance = Math.abs(first + i + 0.5 - centre) / stretch;
    return distance < filter.radius ? filter.weight(distance) : 0;
  });
  const total = raw.reduce((sum, weight) => sum + weight);
  return {
    first,
    weights: Int32Array.from(raw, (weight) => Math.round((weight / total) * 2 ** fractionBits)),
  };
}

/** Resizes the rows, and gives them as columns. */
function turned(
  { data, channels, height, width }: Planes,
  filter: Filter,
  { length, start, count }: Span,
): Planes {
  const result = new Uint8ClampedArray(channels * count * height);
  const taps = Array.from({ length: count }, (_, i) => tapsOf(filter, width, length, start + i));
  for (let row = 0; row < channels * height; row++) {
    const column = Math.floor(row / height) * count * height + (row % height);
    for (let i = 0; i < count; i++) {
      const { first, weights } = taps[i];
      let sum = 1 << (fractionBits - 1);
      for (let tap = 0; tap < weights.length; tap++)
        sum += weights[tap] * data[row * width + first + tap];
      result[column + i * height] = sum >> fractionBits;
    }
  }
  return { data: result, channels, height: count, width: height };
}

export function resample(planes: Planes, filter: Filter, down: Span, across: Span): Planes {
  return turned(turned(planes, filter, across), filter, down);
}
