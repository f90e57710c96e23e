import { range } from '../../../ir/shapes.ts';
import { greater } from '../../../ir/sizes/rounding.ts';
import { isFixedShape } from '../../../ir/types.ts';
import { fft, ifft, irfft, rfft } from '../../../math/index.ts';
import { stack, type Tensor, tensor } from '../../../tracer/index.ts';
import { windows } from '../../../tracer/internal.ts';
import type { Call, Operator, Operators } from '../call.ts';
import { crop, paddedTo } from './shapes.ts';

/** These tables are made on the host. */
const longestTable = 2 ** 26;

function checkLengths(node: Call, ...lengths: number[]): void {
  if (!isFixedShape(lengths))
    node.fail(`its length is ${lengths.join(' by ')}, which depends on a named axis.`);
  if (lengths.some((length) => length < 0) || lengths.reduce((x, y) => x * y) > longestTable)
    node.fail(`it would have ${lengths.join(' by ')} elements. The limit is ${longestTable}.`);
}

function cosineWindow(...weights: number[]): Operator {
  return (node) => {
    const [size] = node.values(0);
    checkLengths(node, size);
    const period = node.flag('periodic', true) ? size : size - 1;
    const at = (i: number): number =>
      weights.reduce(
        (sum, weight, k) => sum + weight * Math.cos((2 * Math.PI * k * i) / period),
        0,
      );
    const dtype = node.dtype('output_datatype', 'f32');
    return tensor(range(0, size).map(at), dtype === 'f64' ? dtype : 'f32').cast(dtype);
  };
}

/** The real part, and any imaginary one, from the last axis. */
function partsOf(node: Call): Tensor[] {
  const count = node.x.shape.at(-1)!;
  if (count !== 1 && count !== 2)
    node.fail(`the last axis of its input must have length 1 or 2, not ${count}.`);
  return node.x.split(count, -1).map((part) => part.squeeze(-1));
}

function forward(parts: Tensor[], isOneSided: boolean): Tensor[] {
  const last = parts[0].rank - 1;
  if (parts.length === 1) return isOneSided ? rfft(parts[0]) : fft(parts[0]);
  return fft(parts).map((part) =>
    isOneSided ? crop(part, last, 0, Math.floor(part.shape[last] / 2) + 1) : part,
  );
}

export const signals: Operators = {
  BlackmanWindow: cosineWindow(0.42, -0.5, 0.08),
  HammingWindow: cosineWindow(25 / 46, -21 / 46),
  HannWindow: cosineWindow(0.5, -0.5),

  DFT: (node) => {
    const axis = node.resolveAxis(
      node.opset < 20 ? node.number('axis', 1) : (node.optionalValues(2)?.[0] ?? -2),
    );
    const parts = partsOf(node).map((part) => part.moveAxis(axis, -1));
    const [last, given] = [parts[0].rank - 1, node.optionalValues(1)?.[0]];
    const [own, isOneSided] = [parts[0].shape[last], node.flag('onesided')];
    const length = given ?? own;
    const fitted = parts.map((part) =>
      crop(paddedTo(part, last, greater(length, own)), last, 0, length),
    );
    const whole = (each: Tensor[]): Tensor | Tensor[] => (each.length === 1 ? each[0] : each);
    const results = !node.flag('inverse')
      ? forward(fitted, isOneSided)
      : isOneSided
        ? [irfft(whole(parts), given)]
        : ifft(whole(fitted));
    return stack(
      results.map((part) => part.moveAxis(-1, axis)),
      -1,
    ).cast(node.x.dtype);
  },

  STFT: (node) => {
    const [[hop], window] = [node.values(1), node.optional(2)];
    const size = node.optionalValues(3)?.[0] ?? window?.shape[0] ?? node.x.shape[1];
    const sliding = { axes: [1], window: [size], stride: [hop], dilation: [1] };
    const frames = (node.x.rank === 2 ? [node.x] : partsOf(node)).map((part) =>
      windows('STFT', part, sliding).mul(window ?? 1),
    );
    return stack(forward(frames, node.flag('onesided', true)), -1).cast(node.x.dtype);
  },

  MelWeightMatrix: (node) => {
    const [bands, length, rate, ...edges] = range(0, 5).map((i) => node.values(i)[0]);
    const bins = Math.floor(length / 2) + 1;
    checkLengths(node, bins, bands);
    const [low, high] = edges.map((hertz) => Math.log1p(hertz / 700));
    const binAt = (step: number): number =>
      Math.floor(
        ((length + 1) * 700 * Math.expm1(low + (step * (high - low)) / (bands + 2))) / rate,
      );
    const corners = range(0, bands + 2).map(binAt);
    const weightOf = (bin: number, [left, peak, right]: number[]): number =>
      bin === peak
        ? 1
        : Math.max(0, bin < peak ? (bin - left) / (peak - left) : (right - bin) / (right - peak));
    const weights = range(0, bins).flatMap((bin) =>
      range(0, bands).map((band) => weightOf(bin, corners.slice(band, band + 3))),
    );
    return tensor(weights, { shape: [bins, bands] }).cast(node.dtype('output_datatype', 'f32'));
  },
};
