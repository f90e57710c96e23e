import { isFloat } from '../../ir/dtypes.ts';
import type { NodeOf } from '../../ir/graph.ts';
import { sizeOf } from '../../ir/types.ts';
import { flatten, Index } from '../indexing/affine.ts';
import { allOf, emitIndex, emitInRange, lanesOf, named } from '../indexing/emit.ts';
import { forPart, lanesAt, repeat, taskIn } from '../indexing/loops.ts';
import { literal } from '../kernel/builder.ts';
import type { Kernel, Operand } from '../kernel/ir.ts';
import { applyElementwise, constantOf } from '../math/index.ts';
import type { Frame } from './frame.ts';

// Kernels in which a task goes step by step along one axis.

export function scheduleCumSum(frame: Frame, node: NodeOf<'cumSum'>): Kernel {
  const { k, elements, lanes } = frame;
  const [x] = node.inputs;
  const { axis } = node.attrs;
  const shape = [sizeOf(x.shape.slice(0, axis)), x.shape[axis], sizeOf(x.shape.slice(axis + 1))];
  const grid = [shape[0], Math.ceil(shape[2] / lanes)];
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

export function scheduleSetRow(frame: Frame, node: NodeOf<'setRow'>): Kernel {
  const { k, elements, lanes } = frame;
  const [x, at, row] = node.inputs;
  const length = sizeOf(row.shape);
  const steps = frame.target.tuning.lineSteps.copy;
  const tasks = Math.ceil(length / (lanes * steps));
  const start = Index.register(elements.at(at, []), x.shape[0]).times(length);
  forPart(k, length, lanes, taskIn(k, [tasks])[0], steps, (step, count) => {
    const within = lanesAt(step, count, lanes);
    frame.store(node.outputs[0], start.plus(within), elements.atFlat(row, within));
  });
  return frame.finish(tasks);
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
  const parts = Math.ceil(inner / (lanes * steps));
  const blockLength = Math.ceil(
    length / Math.min(64, Math.ceil(target.tuning.busyTasks / (batches * outers * parts))),
  );
  const grid = [batches, outers, Math.ceil(length / blockLength), parts];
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

/** Each task finds by bisection where its piece of the output starts in both runs, then merges. */
export function scheduleMergeRuns(frame: Frame, node: NodeOf<'mergeRuns'>): Kernel {
  const { k, elements } = frame;
  const [keys] = node.inputs;
  const { run } = node.attrs;
  const length = keys.shape.at(-1)!;
  const piece = Math.min(2 * run, frame.target.tuning.lineSteps.merge);
  const grid = [sizeOf(keys.shape) / length, Math.ceil(length / piece)];
  const [line, part] = taskIn(k, grid);
  const start = named(k, part.times(piece));
  const pair = named(k, start.over(2 * run).times(2 * run));
  const [first, middle, end] = [0, run, 2 * run].map((by) =>
    emitIndex(k, pair.plus(by).clamped(length + 1)),
  );

  const flatAt = (at: Operand): Index =>
    line.times(length).plus(Index.register(k.op('max', k.op('min', at, length - 1), 0), length));
  const goesBefore = (right: Operand, left: Operand): Operand => {
    const [x, y] = [right, left].map((at) => elements.atFlat(keys, flatAt(at)));
    const isLess = applyElementwise(k, 'lt', keys.dtype, [x, y]);
    if (!isFloat(keys.dtype)) return isLess;
    const [xIsNaN, yIsNaN] = [x, y].map((key) => applyElementwise(k, 'isNaN', keys.dtype, [key]));
    return k.op('or', isLess, k.op('and', yIsNaN, k.op('not', xIsNaN)));
  };

  // The two cursors always add up to this, at the start of the piece.
  const total = k.add(middle, emitIndex(k, start));
  const left = k.variable(k.op('max', first, k.sub(total, end)));
  const limit = k.variable(k.op('min', middle, k.sub(total, middle)));
  repeat(k, piece < 2 * run ? Math.log2(run) + 1 : 0, () =>
    k.when(k.compare('lt', left, limit), () => {
      const guess = k.snapshot(
        k.variable(k.add(left, k.shift('shiftRight', k.sub(limit, left), 1))),
      );
      const tooFar = goesBefore(k.sub(k.sub(total, guess), 1), guess);
      k.when(
        tooFar,
        () => k.assign(limit, guess),
        () => k.assign(left, k.add(guess, 1)),
      );
    }),
  );

  const right = k.variable(k.sub(total, left));
  repeat(
    k,
    Index.of(length)
      .minus(start)
      .clamped(piece + 1),
    (i) => {
      const [l, r] = [left, right].map((cursor) => k.snapshot(cursor));
      const rightIsNext = k.op('or', k.compare('le', middle, l), goesBefore(r, l));
      const takesRight = k.op('and', k.compare('lt', r, end), rightIsNext);
      const from = flatAt(k.select(takesRight, r, l));
      const to = line.times(length).plus(start).plus(i);
      node.outputs.forEach((output, j) =>
        frame.store(output, to, elements.atFlat(node.inputs[j], from)),
      );
      const step = k.select(takesRight, literal('i32', 1), 0);
      k.assign(right, k.add(r, step));
      k.assign(left, k.sub(k.add(l, 1), step));
    },
  );
  return frame.finish(sizeOf(grid));
}
