import type { NodeOf } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import { minus } from '../../../ir/sizes/arithmetic.ts';
import { ceilDiv } from '../../../ir/sizes/rounding.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex, named } from '../../indexing/emit.ts';
import { forSteps, lanesAt, nest, repeat, taskIn } from '../../indexing/loops.ts';
import type { Kernel } from '../../kernel/ir.ts';
import { Frame } from '../frame.ts';
import { Block, multiply, tallestTile, tileVectors } from './blocks.ts';
import { Attention } from './problem.ts';

const [blockKeys, blockQueries] = [128, 64];

/**
 * A task takes blocks of keys past the queries that may see them, and computes the weights again.
 * Each key has a lane of its own. The task's part of the queries' gradient is its alone to add to.
 */
export function differentiateInTiles(
  frame: Frame,
  node: NodeOf<'attentionGrad'>,
  target: CpuTarget,
): Kernel {
  const { k, lanes, elements } = frame;
  const [cotangent, statistics, products, ...operands] = node.inputs;
  const [q, keys, values] = operands;
  const [ofQueries, ofKeys, ofValues] = node.outputs;
  const [members, queries, size] = q.shape.slice(-3);
  const [keyCount, valueSize] = values.shape.slice(-2);
  const [width, parts] = [tileVectors * lanes, node.attrs.parts ?? 1];
  const grid = [...q.shape.slice(0, -3), parts];
  const place = taskIn(k, grid);
  const part = place.at(-1)!;
  const problem = new Attention(frame, operands, node.attrs, place.slice(0, -1));
  const zero = problem.constant(0);
  const scratch = (...shape: number[]): Block => new Block(frame, q.dtype, shape);
  const inColumns = (height: number): Block => scratch(height, width, blockKeys / width);
  const [keyColumns, keySums, valueColumns, valueSums] = [size, size, valueSize, valueSize].map(
    inColumns,
  );
  const [queryRows, cotangentRows, weights] = [size, valueSize, width].map((length) =>
    scratch(blockQueries, length),
  );
  const [keyRows, slopeRows, querySums] = [
    scratch(blockKeys, size),
    scratch(blockQueries, blockKeys),
    scratch(blockQueries, size),
  ];

  nest(k, [members, queries], ([member, query]) =>
    forSteps(k, size, lanes, 1, (step, used) =>
      frame.store(
        ofQueries,
        problem.flatAt(ofQueries, part, member, query, lanesAt(step, used, lanes)),
        zero,
      ),
    ),
  );

  /** Adds to the keys' and values' sums, for one layer of keys and the queries that are in scratch. */
  const meet = (layer: Index, first: Index, member: Index, start: Index, count: Index): void => {
    const vectorOf = (vector: number): Index => layer.times(tileVectors).plus(vector);
    // Under a causal mask, the first queries see none of these keys.
    const top = first.plus(layer.times(width));
    const blind = k.sub(problem.queriesFor(top, top.plus(width - 1)).start, emitIndex(k, start));
    const skipped = Index.register(
      k.op('min', k.op('max', blind, 0), emitIndex(k, count)),
      blockQueries + 1,
    )
      .over(tallestTile)
      .times(tallestTile);
    const rows = named(k, count.minus(skipped).within(0, blockQueries));
    const met = (row: Index): Index => row.plus(skipped);
    repeat(k, skipped, (row) =>
      range(0, tileVectors).forEach((vector) => slopeRows.set(zero, row, vectorOf(vector))),
    );
    const withColumns = (
      left: Block,
      right: Block,
      depth: number,
      into: Block,
      at: (vector: number) => Index | number,
    ): void =>
      multiply(k, target, {
        rows,
        depth,
        left: (row, step) => left.element(met(row), step),
        right: (step, vector) => right.vector(step, vector, layer),
        start: () => zero,
        finish: (sum, row, vector) => into.set(sum, met(row), at(vector)),
      });
    withColumns(queryRows, keyColumns, size, weights, (vector) => vector);
    withColumns(cotangentRows, valueColumns, valueSize, slopeRows, vectorOf);
    repeat(k, rows, (step) => {
      const row = met(step);
      const query = start.plus(row).within(0, minus(queries, 1));
      const [peak, total] = [0, 1].map((i) => problem.at(statistics, member, query, Index.of(i)));
      k.sideBySide(range(0, tileVectors), (vector) => {
        const key = first.plus(lanesAt(vectorOf(vector), lanes, lanes));
        const { score, keeps } = problem.score(weights.vector(row, vector), { member, query, key });
        const weight = k.mul(problem.exp(k.sub(score, peak)), k.div(1, total));
        const excess = k.sub(
          slopeRows.vector(row, vectorOf(vector)),
          problem.at(products, member, query),
        );
        weights.set(weight, row, vector);
        slopeRows.set(
          k.select(keeps, k.mul(k.mul(weight, excess), node.attrs.scale), 0),
          row,
          vectorOf(vector),
        );
      });
    });
    const overQueries = (
      left: Block,
      right: Block,
      height: number,
      sums: Block,
      at: (vector: number) => Index | number,
    ): void =>
      multiply(k, target, {
        rows: height,
        depth: rows,
        left: (row, step) => left.element(met(step), row),
        right: (step, vector) => right.vector(met(step), at(vector)),
        start: (row, vector) => sums.vector(row, vector, layer),
        finish: (sum, row, vector) => sums.set(sum, row, vector, layer),
      });
    overQueries(cotangentRows, weights, valueSize, valueSums, (vector) => vector);
    overQueries(queryRows, slopeRows, size, keySums, vectorOf);
  };

  const addToQueries = (
    member: Index,
    queryAt: (row: Index) => Index,
    rows: Index,
    depth: Index,
  ): void => {
    repeat(k, Math.ceil(size / width), (panel) =>
      multiply(k, target, {
        rows,
        depth,
        left: (row, step) => slopeRows.element(row, step),
        right: (step, vector) => keyRows.vector(step, panel.times(tileVectors).plus(vector)),
        start: () => zero,
        finish: (sum, row, vector) =>
          querySums.set(sum, row, panel.times(tileVectors).plus(vector)),
      }),
    );
    repeat(k, rows, (row) =>
      forSteps(k, size, lanes, 4, (step, used) => {
        const flat = problem.flatAt(
          ofQueries,
          part,
          member,
          queryAt(row),
          lanesAt(step, used, lanes),
        );
        frame.store(
          ofQueries,
          flat,
          k.add(
            elements.load(frame.memoryOf(ofQueries), q.dtype, flat),
            querySums.vector(row, step),
          ),
        );
      }),
    );
  };

  // Parts take the blocks in turn, since a causal mask leaves the later ones less to do.
  const blocks = ceilDiv(keyCount, blockKeys);
  repeat(k, Index.of(blocks).minus(part).plus(minus(parts, 1)).over(parts), (turn) => {
    const first = named(k, turn.times(parts).plus(part).within(0, minus(blocks, 1))).times(
      blockKeys,
    );
    const count = named(
      k,
      Index.of(keyCount)
        .minus(first)
        .clamped(blockKeys + 1),
    );
    const keyAt = (row: Index): Index => first.plus(row).within(0, minus(keyCount, 1));
    keyRows.copyRows(count, size, (row, along) => problem.at(keys, keyAt(row), along));
    keyColumns.copyColumns(count, size, (row, along) => keyRows.element(row, along));
    valueColumns.copyColumns(count, valueSize, (row, along) =>
      problem.at(values, keyAt(row), along),
    );
    for (const sums of [keySums, valueSums]) sums.fill(zero, count.plus(width - 1).over(width));
    repeat(k, members, (member) =>
      problem.forBlocks(
        problem.queriesFor(first, first.plus(count).minus(1)),
        q,
        blockQueries,
        (start, rows) => {
          const queryAt = (row: Index): Index => start.plus(row).within(0, minus(queries, 1));
          queryRows.copyRows(rows, size, (row, along) =>
            problem.at(q, member, queryAt(row), along),
          );
          cotangentRows.copyRows(rows, valueSize, (row, along) =>
            problem.at(cotangent, member, queryAt(row), along),
          );
          const { stop } = problem.keysFor(start, start.plus(rows).minus(1));
          const seen = Index.register(
            k.op('min', k.sub(stop, emitIndex(k, first)), emitIndex(k, count)),
            blockKeys + 1,
          );
          repeat(k, seen.plus(width - 1).over(width), (layer) =>
            meet(layer, first, member, start, rows),
          );
          addToQueries(member, queryAt, rows, seen);
        },
      ),
    );
    for (const [sums, through, result] of [
      [keySums, queryRows, ofKeys],
      [valueSums, cotangentRows, ofValues],
    ] as const) {
      sums.writeColumns(count, result.shape.at(-1)!, through, (row, along, x) =>
        frame.store(result, problem.flatAt(result, part, keyAt(row), along), x),
      );
    }
  });
  return frame.finish(sizeOf(grid));
}
