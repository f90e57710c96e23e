import type { NodeOf } from '../../ir/graph.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten } from '../indexing/affine.ts';
import { allOf, emitInRange, lanesOf } from '../indexing/emit.ts';
import { forPart, lanesAt, repeat, taskIn } from '../indexing/loops.ts';
import type { Kernel } from '../kernel/ir.ts';
import { constantOf } from '../math/index.ts';
import type { Frame } from './frame.ts';

// Kernels in which a task goes step by step along one axis.

export function scheduleCumSum(frame: Frame, node: NodeOf<'cumSum'>): Kernel {
  const { k, elements, lanes } = frame;
  const [x] = node.inputs;
  const { axis } = node.attrs;
  const shape = [sizeOf(x.shape.slice(0, axis)), x.shape[axis], sizeOf(x.shape.slice(axis + 1))];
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
  const isShared = typical(inner) >= target.tuning.sharedUpdate;
  const wanted = isShared ? Math.min(64, Math.ceil(target.tuning.busyTasks / lines)) : 1;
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
