import { range } from '../../ir/shapes.ts';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { isFixedShape } from '../../ir/types.ts';
import type { Step, Wire } from './body.ts';
import { integers, type Rule, scalar, type Writer } from './writer.ts';

/** `count` elements of one axis. */
export interface Cut {
  readonly axis: number;
  readonly start: number;
  readonly step: number;
  readonly count: number;
}

/** `Slice` clamps its bounds, so these mean "to the end" at any length. */
const pastTheEnd = 2 ** 31 - 1;
const beforeTheStart = -(2 ** 31);

/** How many of the ends that give one strided slice are offered as synonyms. */
const mostEnds = 64;

/** One node for each axis, as at some sizes only some of the axes are cut. */
export const slice: Rule<'slice'> = (w, [x], { attrs: { start, step, shape } }) =>
  shape.reduce((operand, count, axis) => {
    const cut = {
      axis,
      start: start[axis],
      step: count === 0 || count === 1 ? 1 : step[axis],
      count,
    };
    return cut.step === 1 && count === operand.shape![axis] ? operand : writeCut(w, operand, cut);
  }, x);

export function writeCut(w: Writer, x: Wire, cut: Cut): Wire {
  const isNamed = !isFixedShape([x.shape![cut.axis], cut.start, cut.step, cut.count]);
  const result = isNamed ? writeNamedCut(w, x, cut) : w.op('Slice', sliceInputs(x, cut));
  return Object.assign(result, { shape: x.shape!.with(cut.axis, cut.count) });
}

function writeNamedCut(w: Writer, x: Wire, { axis, start, step, count }: Cut): Wire {
  const end = plus(start, times(count, step));
  // Going down, `Slice` would read an end below 0 as one that counts from the back.
  if (isBelow(step, 0))
    return w.op('Gather', [x, w.op('Range', [scalar(start, 'i64'), end, step])], { axis });
  const fromTheBack = (bound: Size): Size => {
    const distance = minus(bound, x.shape![axis]);
    return isFixed(bound) || !isFixed(distance) ? bound : distance < 0 ? distance : pastTheEnd;
  };
  return w.op('Slice', [x, [fromTheBack(start)], [fromTheBack(end)], [axis], [step]]);
}

export function sliceInputs(x: Wire, { axis, start, step, count }: Cut): Wire[] {
  const length = x.shape![axis];
  const [least, most] = step > 0 ? [0, length] : [-1, length - 1];
  const clamp = (bound: number): number =>
    Math.min(Math.max(bound < 0 ? bound + length : bound, least), most);
  const ends = endsAfter(start + (count - 1) * step, step, length);
  const startsHere = (bound: number): boolean => clamp(bound) === start;
  const endsHere = (bound: number): boolean => Math.ceil((clamp(bound) - start) / step) === count;
  return [
    x,
    integers([start], [{ listed: [start - length], has: startsHere }]),
    integers([ends[0]], [{ listed: [pastTheEnd, ...ends], has: endsHere }]),
    integers([axis]),
    integers([step]),
  ];
}

/** What a step that `writeCut` wrote takes. */
export function cutOf({ inputs, outputs }: Step): Cut {
  const [start, , axis, step] = inputs.slice(1).map((input) => input!.literal!.values[0]);
  return { axis, start, step, count: outputs[0].shape![axis] };
}

/** The values of `ends` that make `last` the last index taken, the tightest first. */
function endsAfter(last: number, step: number, length: number): number[] {
  return range(1, Math.min(Math.abs(step), mostEnds) + 1).flatMap((distance) => {
    const end = last + distance * Math.sign(step);
    if (end < 0) return [beforeTheStart];
    return end < length ? [end, end - length] : [end];
  });
}
