import type { Builder } from '../../ir/builder.ts';
import type { Value } from '../../ir/graph.ts';
import type { Attrs, ConvAttrs } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import { minus, plus, times, total } from '../../ir/sizes/arithmetic.ts';
import { ceilDiv, floorDiv, greater } from '../../ir/sizes/rounding.ts';
import type { Target } from '../../ir/target.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import { correlate } from './convolution.ts';

/**
 * Along one axis, the outputs at `stride * q + r` all use the same taps of the kernel, so each
 * remainder `r` is an ordinary convolution of stride 1 and no inserted zero is ever multiplied.
 * Neighbouring remainders that read the same inputs make one phase.
 */
interface Phase {
  remainders: number;
  /** The first remainder's taps, descending, which is the order of the inputs that they meet. */
  readonly taps: readonly number[];
  /** The first input that `q = 0` reads. */
  readonly offset: number;
  readonly dilation: number;
}

/** On a channels-last image, as in `convolve`. */
export function convolveTransposed(
  b: Builder,
  y: Value,
  weight: Value,
  attrs: Attrs['convTranspose'],
  target: Target,
): Value {
  const { size, stride, groups } = attrs;
  const [inputs, outputs, ...kernel] = weight.shape;
  const axes = range(1, size.length + 1);
  if (!isFixedShape([...kernel, ...stride, ...attrs.pad.flat()])) {
    const padded = size.map((length, i) => total([length, ...attrs.pad[i]]));
    const unpadded: Attrs['convTranspose'] = {
      ...attrs,
      size: padded,
      pad: axes.map(() => [0, 0]),
    };
    const whole = (isFixedShape([...kernel, ...stride]) ? convolveTransposed : foldProducts)(
      b,
      y,
      weight,
      unpadded,
      target,
    );
    return size.reduce((x, length, i) => b.sliceAxis(x, axes[i], attrs.pad[i][0], length), whole);
  }
  const steps = size.map((length, i) => ceilDiv(length, stride[i]));
  const phases = kernel.map((length, i) =>
    phasesOf(length, stride[i], attrs.dilation[i], attrs.pad[i][0]),
  );

  const reach = (phase: Phase, i: number): number =>
    plus(steps[i], (phase.taps.length - 1) * phase.dilation);
  const pad = phases.map((all, i): [number, number] => {
    const used = all.filter((phase) => phase.taps.length > 0);
    const ends = used.map((phase) => minus(plus(phase.offset, reach(phase, i)), y.shape[i + 1]));
    return [Math.max(0, ...used.map((phase) => -phase.offset)), ends.reduce(greater, 0)];
  });
  const padded = b.pad(y, axes, pad);
  const grouped = b.reshape(weight, [groups, floorDiv(inputs, groups), outputs, ...kernel]);

  /** Gives `[N, q0, r0, q1, r1, ..., groups, outputs]`. */
  const convolvePhase = (chosen: readonly Phase[]): Value => {
    const remainders = chosen.map((phase) => phase.remainders);
    if (chosen.some((phase) => phase.taps.length === 0)) {
      const spatial = steps.flatMap((length, i) => [length, remainders[i]]);
      return b.full({ dtype: y.dtype, shape: [y.shape[0], ...spatial, groups, outputs] }, 0);
    }
    const read = chosen.reduce(
      (x, phase, i) => b.sliceAxis(x, axes[i], pad[i][0] + phase.offset, reach(phase, i)),
      padded,
    );
    const sliding: ConvAttrs = {
      stride: axes.map(() => 1),
      pad: axes.map(() => [0, 0]),
      dilation: chosen.map((phase) => phase.dilation),
      groups,
    };
    const sums = correlate(b, read, phaseFilters(b, grouped, chosen), sliding, target);
    const split = b.reshape(sums, [y.shape[0], ...steps, groups, ...remainders, outputs]);
    const groupAxis = axes.length + 1;
    const paired = axes.flatMap((axis) => [axis, groupAxis + axis]);
    return b.transpose(split, [0, ...paired, groupAxis, split.shape.length - 1]);
  };

  const interleave = (chosen: readonly Phase[]): Value => {
    if (chosen.length === axes.length) return convolvePhase(chosen);
    const parts = phases[chosen.length].map((phase) => interleave([...chosen, phase]));
    return b.concat(parts, 2 * chosen.length + 2);
  };

  const rounded = steps.map((length, i) => times(length, stride[i]));
  const whole = b.reshape(interleave([]), [y.shape[0], ...rounded, times(groups, outputs)]);
  return size.reduce((x, length, i) => b.sliceAxis(x, axes[i], 0, length), whole);
}

/** Where a named kernel leaves the phases unknown, each input adds its multiple of the kernel. */
function foldProducts(b: Builder, y: Value, weight: Value, attrs: Attrs['convTranspose']): Value {
  const { size, stride, dilation, groups } = attrs;
  const [inputs, outputs, ...kernel] = weight.shape;
  const [pixels, depth] = [y.shape.slice(0, -1), floorDiv(inputs, groups)];
  const left = b.moveAxis(b.reshape(y, [...pixels, groups, depth]), pixels.length, 0);
  const right = b.reshape(weight, [groups, depth, sizeOf([outputs, ...kernel])]);
  const products = b.moveAxis(
    b.op('contract', [left, right], { batch: 1, depth: 1 }),
    0,
    pixels.length,
  );
  const windows = b.reshape(products, [...pixels, times(groups, outputs), ...kernel]);
  return b.op('fold', [windows], { axes: range(1, pixels.length), stride, dilation, size });
}

function phasesOf(kernel: number, stride: number, dilation: number, before: number): Phase[] {
  const phases: Phase[] = [];
  for (const remainder of range(0, stride)) {
    const inputOf = (tap: number): number => (remainder + before - tap * dilation) / stride;
    const taps = range(0, kernel)
      .filter((tap) => Number.isInteger(inputOf(tap)))
      .reverse();
    const offset = taps.length > 0 ? inputOf(taps[0]) : 0;
    const last = phases.at(-1);
    const continues =
      last?.offset === offset &&
      last.taps.length === taps.length &&
      taps.every((tap, i) => tap === last.taps[i] + last.remainders);
    if (continues) last.remainders++;
    else
      phases.push({
        remainders: 1,
        taps,
        offset,
        dilation: taps.length > 1 ? inputOf(taps[1]) - offset : 1,
      });
  }
  return phases;
}

/** From `[groups, in, out, ...kernel]` to `[groups, ...taps, in, remainders * out]`. */
function phaseFilters(b: Builder, weight: Value, phases: readonly Phase[]): Value {
  const kernelAxes = range(3, 3 + phases.length);
  const tapAxes = kernelAxes.map((axis) => axis + phases.length);
  const used = phases.reduce((w, { taps, remainders }, i) => {
    const lowest = taps.at(-1)!;
    return b.sliceAxis(w, kernelAxes[i], lowest, taps[0] - lowest + remainders);
  }, weight);
  const byRemainder = b.op('windows', [used], {
    axes: kernelAxes,
    window: phases.map(({ taps }) => taps.length),
    stride: phases.map(() => 1),
    dilation: phases.map(({ taps }) => (taps.length > 1 ? taps[0] - taps[1] : 1)),
  });
  const filters = b.transpose(b.flip(byRemainder, tapAxes), [0, ...tapAxes, 1, ...kernelAxes, 2]);
  const columns = phases.length + 2;
  return b.reshape(filters, [
    ...filters.shape.slice(0, columns),
    sizeOf(filters.shape.slice(columns)),
  ]);
}
