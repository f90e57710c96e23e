import type { NodeOf } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { isAtMost, isBelow } from '../../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../../ir/sizes/rounding.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import type { Kernel } from '../../kernel/ir.ts';
import { Frame, only, type Schedules } from '../frame.ts';
import type { Lookahead } from './ahead.ts';
import { planForCpu } from './cpu-plan.ts';
import { contractOnCpu } from './cpu.ts';
import { contractByDots, suitsDots } from './dots.ts';
import { contractInIntegers, suitsIntegers } from './integers.ts';
import { inPairs } from './pairs.ts';
import { describeEveryWay, volumeOf, withPanelsJoined } from './problem.ts';

// What a matmul should do with fixed weights depends on how many rows share them. Where that
// follows named axes, it gets a kernel for a few rows and one for many, and each call picks.

const fewRows = { sample: 8, most: 16 };
const manyRows = { sample: 128 };
/** Of named axes where there are no fixed weights, as in attention. */
const usualLength = 96;
const shortSum = 64;

export function contractionsOnCpu(
  frame: Frame,
  node: NodeOf<'contract'>,
  target: CpuTarget,
  lookahead?: Lookahead,
): Schedules {
  const ways = describeEveryWay(frame, node).map(withPanelsJoined);
  const [{ rows, window, depth, columns }] = ways;

  const tiledFor = (length: number) => (): Kernel => {
    const paired = inPairs(frame, ways[0], length);
    return contractOnCpu(
      frame,
      planForCpu(paired ? [paired] : ways, target, frame.lanes, length),
      lookahead,
    );
  };
  const count = volumeOf([...rows, ...window]);
  if (!isFixed(volumeOf([...depth, columns]))) {
    // A weight's gradient: planned for a short sum, its epilogue is cheap, which a long sum does not mind.
    const isGradient = isFixed(count) && isFixed(columns.length);
    return only(tiledFor(isGradient ? lengthFor(volumeOf(depth), shortSum) : usualLength));
  }
  if (suitsIntegers(ways[0], frame)) return only(() => contractInIntegers(frame, ways[0], target));
  const many = tiledFor(lengthFor(count, manyRows.sample));
  const [few, most] = suitsDots(ways[0], frame.lanes)
    ? [(): Kernel => contractByDots(frame, ways[0], target), target.tuning.dotRows]
    : [tiledFor(lengthFor(count, fewRows.sample)), fewRows.most];
  if (isAtMost(count, most)) return only(few);
  if (isBelow(most, count)) return only(many);
  return { variants: [many, few], choice: oneIfBelow(count, most + 1) };
}

/** The length of named axes at which `size` reaches `sample`. */
function lengthFor(size: Size, sample: number): number {
  return range(1, sample).find((length) => typical(size, length) >= sample) ?? sample;
}
