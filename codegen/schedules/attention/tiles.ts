import type { NodeOf } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import { minus } from '../../../ir/sizes/arithmetic.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex, named } from '../../indexing/emit.ts';
import { forPart, lanesAt, repeat, taskIn } from '../../indexing/loops.ts';
import type { Kernel, Operand } from '../../kernel/ir.ts';
import { Frame } from '../frame.ts';
import { Block, multiply, tileVectors } from './blocks.ts';
import { Attention } from './problem.ts';

const [taskQueries, blockKeys] = [128, 64];

/**
 * A task takes a block of queries past the keys that they may see, with a running softmax. Each
 * query has a lane of its own, so the softmax never works across lanes.
 */
export function attendInTiles(frame: Frame, node: NodeOf<'attention'>, target: CpuTarget): Kernel {
  const { k, lanes } = frame;
  const [q, keys, values] = node.inputs;
  const [result, statistics] = node.outputs;
  const [members, queries, size] = q.shape.slice(-3);
  const [valueSize, width] = [values.shape.at(-1)!, tileVectors * lanes];
  const grid = [...q.shape.slice(0, -3), members, ceilDiv(queries, taskQueries)];
  const place = taskIn(k, grid);
  const [member, block] = place.slice(-2);
  const problem = new Attention(frame, node.inputs, node.attrs, place.slice(0, -2));
  const [vectors, zero, part] = [range(0, tileVectors), problem.constant(0), Index.of(0)];
  const scratch = (...shape: number[]): Block => new Block(frame, q.dtype, shape);
  const [queryColumns, mixed] = [size, valueSize].map((height) =>
    scratch(height, width, taskQueries / width),
  );
  const [keyRows, valueRows, weights] = [size, valueSize, width].map((length) =>
    scratch(blockKeys, length),
  );
  const [peaks, totals] = [0, 1].map(() => scratch(taskQueries / width, width));

  const first = block.times(taskQueries);
  const count = named(
    k,
    Index.of(queries)
      .minus(first)
      .clamped(taskQueries + 1),
  );
  const layers = count.plus(width - 1).over(width);
  const queryAt = (row: Index): Index => first.plus(row).within(0, minus(queries, 1));
  queryColumns.copyColumns(count, size, (row, along) => problem.at(q, member, queryAt(row), along));
  mixed.fill(zero, layers);
  totals.fill(zero, Index.of(1));
  peaks.fill(problem.constant(-Infinity), Index.of(1));

  const attend = (layer: Index, keyAt: (row: Index) => Index, seen: Index): void => {
    multiply(k, target, {
      rows: seen,
      depth: size,
      left: (row, step) => keyRows.element(row, step),
      right: (step, vector) => queryColumns.vector(step, vector, layer),
      start: () => zero,
      finish: (sum, row, vector) => weights.set(sum, row, vector),
    });
    const earlier = vectors.map((vector) => peaks.vector(layer, vector));
    const greatest = earlier.map((peak) => k.variable(peak));
    repeat(k, seen, (row) =>
      greatest.forEach((peak, vector) => {
        const query = first.plus(lanesAt(layer.times(tileVectors).plus(vector), lanes, lanes));
        const { score } = problem.score(weights.vector(row, vector), {
          member,
          query,
          key: keyAt(row),
        });
        weights.set(score, row, vector);
        k.assign(peak, k.op('max', peak, score));
      }),
    );
    const shifts = greatest.map((peak) => problem.shiftFor(k.snapshot(peak)));
    const sums = vectors.map(() => k.variable(zero));
    repeat(k, seen, (row) =>
      k.sideBySide(vectors, (vector) => {
        const weight = problem.exp(k.sub(weights.vector(row, vector), shifts[vector]));
        weights.set(weight, row, vector);
        k.assign(sums[vector], k.add(sums[vector], weight));
      }),
    );
    const decays = vectors.map((vector) => problem.exp(k.sub(earlier[vector], shifts[vector])));
    for (const vector of vectors) {
      peaks.set(greatest[vector], layer, vector);
      totals.set(
        k.op('multiplyAdd', totals.vector(layer, vector), decays[vector], sums[vector]),
        layer,
        vector,
      );
    }
    multiply(k, target, {
      rows: valueSize,
      depth: seen,
      left: (row, step) => valueRows.element(step, row),
      right: (step, vector) => weights.vector(step, vector),
      start: (row, vector) => k.mul(mixed.vector(row, vector, layer), decays[vector]),
      finish: (sum, row, vector) => mixed.set(sum, row, vector, layer),
    });
  };

  problem.forBlocks(
    problem.keysFor(first, first.plus(count).minus(1)),
    keys,
    blockKeys,
    (start, length) => {
      const keyAt = (row: Index): Index => start.plus(row).within(0, minus(keys.shape.at(-2)!, 1));
      keyRows.copyRows(length, size, (row, along) => problem.at(keys, keyAt(row), along));
      valueRows.copyRows(length, valueSize, (row, along) => problem.at(values, keyAt(row), along));
      repeat(k, layers, (layer) => {
        const top = first.plus(layer.times(width));
        const { stop } = problem.keysFor(top, top.plus(width - 1));
        const seen = k.op('min', k.sub(stop, emitIndex(k, start)), emitIndex(k, length));
        k.when(k.compare('lt', 0, seen), () =>
          attend(layer, keyAt, Index.register(seen, blockKeys + 1)),
        );
      });
    },
  );

  forPart(k, queries, lanes, block, taskQueries / lanes, (step, used) => {
    const own = step.minus(block.times(taskQueries / lanes)).within(0, taskQueries / lanes - 1);
    const { statistics: both, factor } = problem.conclude(
      peaks.vector(0, own),
      totals.vector(0, own),
    );
    both.forEach((x: Operand, i) =>
      frame.store(
        statistics,
        problem.flatAt(statistics, part, member, lanesAt(step, used, lanes), Index.of(i)),
        x,
      ),
    );
    totals.set(factor, 0, own);
  });
  mixed.writeColumns(count, valueSize, valueRows, (row, along, x) =>
    frame.store(
      result,
      problem.flatAt(result, part, member, queryAt(row), along),
      k.mul(x, totals.element(0, row)),
    ),
  );
  return frame.finish(sizeOf(grid));
}
