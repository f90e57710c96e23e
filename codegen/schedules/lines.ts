import type { NodeOf } from '../../ir/graph.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { allOf, emitInRange, lanesOf } from '../indexing/emit.ts';
import { forPart, lanesAt, repeat, taskIn } from '../indexing/loops.ts';
import { loadAt, storeAt } from '../indexing/access.ts';
import type { Kernel, Operand, Stored } from '../kernel/ir.ts';
import { placeInWorkgroup } from './workgroup.ts';
import { constantOf } from '../math/index.ts';
import type { Frame } from './frame.ts';

// Kernels in which a task goes step by step along one axis.

export function scheduleCumSum(frame: Frame, node: NodeOf<'cumSum'>): Kernel {
  const { k, elements, lanes } = frame;
  const [x] = node.inputs;
  const { axis } = node.attrs;
  const shape = [sizeOf(x.shape.slice(0, axis)), x.shape[axis], sizeOf(x.shape.slice(axis + 1))];
  const { maxTeam } = frame.target.tuning;
  if (shape[2] === 1 && maxTeam > 1 && typical(shape[1]) >= 64)
    return cumSumInTeams(
      frame,
      node,
      shape,
      Math.min(maxTeam, 2 ** Math.floor(Math.log2(typical(shape[1])))),
    );
  const grid = [shape[0], ceilDiv(shape[2], lanes)];
  const [outer, part] = taskIn(k, grid);
  forPart(k, shape[2], lanes, part, 1, (step, count) => {
    const inner = lanesAt(step, count, lanes);
    const sum = k.variable(k.splat(constantOf(x.dtype, 0), lanesOf([inner])));
    repeat(k, shape[1], (along) => {
      const flat = flatten([outer, along, inner], shape);
      k.assign(sum, k.add(sum, elements.atFlat(x, flat)));
      frame.store(node.outputs[0], flat, sum);
    });
  });
  return frame.finish(sizeOf(grid));
}

/** A workgroup takes a row in rounds, and sums within a round by doubling steps. */
function cumSumInTeams(
  frame: Frame,
  node: NodeOf<'cumSum'>,
  [rows, length]: number[],
  members: number,
): Kernel {
  const { k, elements } = frame;
  const [x] = node.inputs;
  const { group, member } = placeInWorkgroup(k, rows, members);
  const zero = constantOf(x.dtype, 0);
  const board = k.memory('workgroup', zero.scalar as Stored, members);
  const carry = k.variable(zero);
  const post = (value: Operand): void => {
    k.barrier();
    storeAt(k, board, member, value);
    k.barrier();
  };
  repeat(k, ceilDiv(length, members), (round) => {
    const along = round.times(members).plus(member);
    const [isInside, flat] = [
      emitInRange(k, along, length),
      group.times(length).plus(along.clamped(length)),
    ];
    let sum = k.select(isInside, elements.atFlat(x, flat), zero);
    for (let distance = 1; distance < members; distance *= 2) {
      post(sum);
      const earlier = member.minus(distance);
      sum = k.add(
        sum,
        k.select(
          emitInRange(k, earlier, members),
          loadAt(k, board, earlier.clamped(members)),
          zero,
        ),
      );
    }
    const total = k.add(k.snapshot(carry), sum);
    post(total);
    k.assign(carry, loadAt(k, board, Index.of(members - 1)));
    k.when(isInside, () => frame.store(node.outputs[0], flat, total));
  });
  return frame.finish(sizeOf([rows, members]), members);
}

/** No two updates meet, so each is a task of its own. */
export function scheduleScatter(frame: Frame, node: NodeOf<'scatter'>): Kernel {
  const { k, elements, lanes, target } = frame;
  const [x, indices, updates] = node.inputs;
  const { axis, batch } = node.attrs;
  const [batches, outers] = [sizeOf(x.shape.slice(0, batch)), sizeOf(x.shape.slice(batch, axis))];
  const [length, inner] = [x.shape[axis], sizeOf(x.shape.slice(axis + 1))];
  const picks = sizeOf(indices.shape.slice(batch));
  const steps = target.tuning.lineSteps.copy;
  const grid = [batches, outers, picks, ceilDiv(inner, lanes * steps)];
  const [inBatch, outer, pick, part] = taskIn(k, grid);
  const line = inBatch.times(outers).plus(outer);
  const { index, isValid } = elements.userIndex(
    elements.atFlat(indices, inBatch.times(picks).plus(pick)),
    length,
  );
  k.when(isValid, () =>
    forPart(k, inner, lanes, part, steps, (step, count) => {
      const within = lanesAt(step, count, lanes);
      const update = elements.atFlat(
        updates,
        line.times(picks).plus(pick).times(inner).plus(within),
      );
      frame.store(
        node.outputs[0],
        line.times(length).plus(index).times(inner).plus(within),
        update,
      );
    }),
  );
  return frame.finish(sizeOf(grid));
}

/**
 * Each task owns a block of the result, reads all the indices in order, and adds the updates that
 * fall in its block. That is deterministic, and the bounded number of blocks keeps it linear.
 */
export function scheduleScatterAdd(frame: Frame, node: NodeOf<'scatterAdd'>): Kernel {
  const { k, elements, lanes, target } = frame;
  const [x, indices, updates] = node.inputs;
  const [result] = node.outputs;
  const { axis, batch } = node.attrs;
  const [batches, outers] = [sizeOf(x.shape.slice(0, batch)), sizeOf(x.shape.slice(batch, axis))];
  const [length, inner] = [x.shape[axis], sizeOf(x.shape.slice(axis + 1))];
  const picks = sizeOf(indices.shape.slice(batch));

  const steps = target.tuning.lineSteps.scatter;
  const parts = ceilDiv(inner, lanes * steps);
  const lines = Math.max(1, typical(sizeOf([batches, outers, parts])));
  const wanted = Math.min(64, Math.ceil(target.tuning.busyTasks / lines));
  const blockLength = ceilDiv(length, wanted);
  const grid = [batches, outers, isFixed(length) ? ceilDiv(length, blockLength) : wanted, parts];
  const [inBatch, outer, block, part] = taskIn(k, grid);
  const line = inBatch.times(outers).plus(outer);

  repeat(k, picks, (pick) => {
    const { index, isValid } = elements.userIndex(
      elements.atFlat(indices, inBatch.times(picks).plus(pick)),
      length,
    );
    const isOwn = emitInRange(k, index.minus(block.times(blockLength)), blockLength);
    k.when(allOf(k, [isValid, isOwn]), () =>
      forPart(k, inner, lanes, part, steps, (step, count) => {
        const within = lanesAt(step, count, lanes);
        const flat = line.times(length).plus(index).times(inner).plus(within);
        const update = elements.atFlat(
          updates,
          line.times(picks).plus(pick).times(inner).plus(within),
        );
        frame.store(
          result,
          flat,
          k.add(elements.load(frame.memoryOf(result), x.dtype, flat), update),
        );
      }),
    );
  });
  return frame.finish(sizeOf(grid));
}
