import type { NodeOf } from '../../ir/graph.ts';
import { axesOf, omit, pick, range } from '../../ir/shapes.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { loadAt, storeAt } from '../indexing/access.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { forPart, lanesAt, nest, taskIn } from '../indexing/loops.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Kernel, Operand } from '../kernel/ir.ts';
import type { Frame } from './frame.ts';

/** Of the last axis. A task's scratch then stays in the L1 cache. */
const taskWidth = 128;

/** A task takes one block across the mixed axes, and mixes one axis after another by way of its scratch. */
export function scheduleMix(frame: Frame, node: NodeOf<'mix'>): Kernel {
  const { k, elements, lanes } = frame;
  const { axes, matrices } = node.attrs;
  const [[x], [result]] = [node.inputs, node.outputs];
  const outer = omit(axesOf(x.shape).slice(0, -1), axes);
  const grid = [...pick(x.shape, outer), ceilDiv(x.shape.at(-1)!, taskWidth)];
  const place = taskIn(k, grid);
  const part = place.at(-1)!;
  const positionOf = (within: readonly Index[], along: Index): Index[] =>
    axesOf(x.shape).map(
      (axis) => within[axes.indexOf(axis)] ?? place[outer.indexOf(axis)] ?? along,
    );

  let read = (within: readonly Index[], along: Index): Operand =>
    elements.at(x, positionOf(within, along));
  for (const [turn, matrix] of matrices.entries()) {
    const shape = axes.map((axis, i) => (i <= turn ? result : x).shape[axis]);
    const scratch = turn < axes.length - 1 && k.memory('local', 'f32', sizeOf(shape) * taskWidth);
    const scratchAt = (within: readonly Index[], along: Index): Index =>
      flatten(within, shape)
        .minus(part)
        .times(taskWidth)
        .plus(along)
        .within(0, sizeOf(shape) * taskWidth - 1);
    const write = (within: readonly Index[], along: Index, value: Operand): void => {
      if (scratch) return storeAt(k, scratch, scratchAt(within, along), value);
      elements.bind(result, value);
      frame.storeAll(frame.body.outputs, flatten(positionOf(within, along), result.shape));
    };
    nest(k, shape.with(turn, 1), (others) =>
      forPart(k, x.shape.at(-1)!, lanes, part, taskWidth / lanes, (step, count) => {
        const along = lanesAt(step, count, lanes);
        const at = (i: number): Index[] => others.with(turn, Index.of(i));
        const line = range(0, matrix[0].length).map((i) => read(at(i), along));
        matrix.forEach((row, i) => write(at(i), along, weightedSum(k, row, line)));
      }),
    );
    if (scratch) read = (within, along) => loadAt(k, scratch, scratchAt(within, along));
  }
  return frame.finish(sizeOf(grid));
}

function weightedSum(
  k: KernelBuilder,
  weights: readonly number[],
  line: readonly Operand[],
): Operand {
  const [first, ...rest] = [...weights.keys()]
    .filter((i) => weights[i] !== 0)
    .sort((i, j) => Number(weights[j] === 1) - Number(weights[i] === 1));
  return rest.reduce(
    (sum, i) => {
      if (Math.abs(weights[i]) !== 1)
        return k.op('multiplyAdd', line[i], Math.fround(weights[i]), sum);
      return k.op(weights[i] > 0 ? 'add' : 'sub', sum, line[i]);
    },
    weights[first] === 1 ? line[first] : k.mul(line[first], Math.fround(weights[first])),
  );
}
