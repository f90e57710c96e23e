import type { NodeOf, Value } from '../../../ir/graph.ts';
import { plus, times } from '../../../ir/sizes/arithmetic.ts';
import { sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex } from '../../indexing/emit.ts';
import { repeat, splitIndex, taskIn } from '../../indexing/loops.ts';
import type { Kernel, Operand, Register } from '../../kernel/ir.ts';
import { acrossLanes } from '../../kernel/shuffles.ts';
import type { Frame } from '../frame.ts';
import { Attention, type Meeting } from './problem.ts';

/**
 * For devices whose tasks cannot add to one result. Each query and each key has a task, which keeps
 * its gradient in registers, and computes the weights again for all that it meets.
 */
export function differentiateByRows(frame: Frame, node: NodeOf<'attentionGrad'>): Kernel {
  const { k } = frame;
  const [cotangent, statistics, products, ...operands] = node.inputs;
  const [q, keys, values] = operands;
  const [ofQueries, ofKeys, ofValues] = node.outputs;
  const [members, queries] = q.shape.slice(-3);
  const [queryTasks, keyCount] = [times(members, queries), keys.shape.at(-2)!];
  const grid = [...q.shape.slice(0, -3), plus(queryTasks, keyCount)];
  const place = taskIn(k, grid);
  const task = emitIndex(k, place.at(-1)!);
  const problem = new Attention(frame, operands, node.attrs, place.slice(0, -1));

  /** The weight of a key for a query, and the slope of their dot product. */
  const meet = (meeting: Meeting): { weight: Operand; slope: Operand } => {
    const { member, query, key } = meeting;
    const dot = (ofQuery: Value, ofKey: Value): Operand =>
      acrossLanes(
        k,
        problem.laneProducts(problem.row(ofQuery, member, query), problem.row(ofKey, key)),
        'add',
      );
    const [peak, total] = [0, 1].map((i) => problem.at(statistics, member, query, Index.of(i)));
    const { score, keeps } = problem.score(dot(q, keys), meeting);
    const weight = k.div(problem.exp(k.sub(score, peak)), total);
    const excess = k.sub(dot(cotangent, values), problem.at(products, member, query));
    return { weight, slope: k.select(keeps, k.mul(k.mul(weight, excess), node.attrs.scale), 0) };
  };
  const add = (sums: readonly Register[], factor: Operand, row: readonly Operand[]): void =>
    sums.forEach((sum, step) => k.assign(sum, k.op('multiplyAdd', factor, row[step], sum)));

  const forQuery = (): void => {
    const own = Index.register(task, queryTasks);
    const [member, query] = splitIndex(k, own, [members, queries]);
    const sums = problem.zeroRow(q);
    problem.forBlocks(problem.keysFor(query, query), keys, 1, (key) =>
      add(sums, meet({ member, query, key }).slope, problem.row(keys, key)),
    );
    problem.storeRow(ofQueries, sums, Index.of(0), member, query);
  };
  const forKey = (): void => {
    const key = Index.register(k.sub(task, queryTasks), keyCount);
    const [keySums, valueSums] = [keys, values].map((x) => problem.zeroRow(x));
    repeat(k, members, (member) =>
      problem.forBlocks(problem.queriesFor(key, key), q, 1, (query) => {
        const { weight, slope } = meet({ member, query, key });
        add(keySums, slope, problem.row(q, member, query));
        add(valueSums, weight, problem.row(cotangent, member, query));
      }),
    );
    problem.storeRow(ofKeys, keySums, Index.of(0), key);
    problem.storeRow(ofValues, valueSums, Index.of(0), key);
  };
  k.when(k.compare('lt', task, queryTasks), forQuery, forKey);
  return frame.finish(sizeOf(grid));
}
