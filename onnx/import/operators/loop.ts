import { range } from '../../../ir/shapes.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import { greater } from '../../../ir/sizes/rounding.ts';
import { maxElements } from '../../../ir/types.ts';
import { full, scan, stack, Tensor, whileLoop, zeros } from '../../../tracer/index.ts';
import { type Call, mostTurns, type Operator, type Value } from '../call.ts';
import type { Subgraph } from '../description.ts';
import { iota } from './making.ts';

/** The most turns, where that is known. Exporters write the greatest int64 for no limit. */
function limitOf(node: Call): Size | undefined {
  const given = node.optional(0);
  const [limit] = given ? Array.from(node.context.known(given) ?? []) : [Infinity];
  return limit === undefined
    ? limit
    : isFixed(limit) || limit === Infinity
      ? limit >= maxElements
        ? Infinity
        : Math.max(limit, 0)
      : greater(limit, 0);
}

function truthOf(node: Call, condition: Value | undefined): boolean | undefined {
  const known = condition ? node.context.known(condition)?.[0] : 1;
  return known !== undefined && isFixed(known) ? known !== 0 : undefined;
}

function truth(node: Call): Tensor {
  return node.context.sizes([1], { shape: [], dtype: 'bool' });
}

/** Traces the body once. */
function rolled(node: Call, body: Subgraph, start: Tensor[]): Tensor[] {
  const limit = limitOf(node);
  const turn = (i: Tensor, carried: Tensor[]): Tensor[] =>
    node.context.evaluate(body, [i, truth(node), ...carried]) as Tensor[];
  if (body.outputs.length === start.length + 1) {
    const most = node.optional(0)?.reshape([]);
    return whileLoop(
      ([i, goes]: Tensor[]) => (most ? goes.and(i.lt(most)) : goes),
      ([i, , ...carried]) => {
        const [goes, ...next] = turn(i, carried);
        return [i.add(1), goes.reshape([]), ...next];
      },
      [full([], 0, 'i32'), (node.optional(1) ?? truth(node)).reshape([]), ...start],
      limit === Infinity || limit === undefined ? {} : { maxTurns: limit },
    ).slice(2);
  }
  const refuse = (): never =>
    node.fail(
      'it stacks a result of each turn, so the number of its turns must be known before it starts. This one may stop on what it computes.',
    );
  if (limit === undefined) node.values(0);
  if (limit === Infinity || !truthOf(node, node.optional(1))) refuse();
  const step = (carried: Tensor[], i: Tensor): [Tensor[], Tensor[]] => {
    const [goes, ...results] = turn(i, carried);
    if (!truthOf(node, goes)) refuse();
    return [results.slice(0, start.length), results.slice(start.length)];
  };
  return scan(step, start, iota([limit!], 0)).flat();
}

/** Traces each turn, so that shapes may change from one to the next. */
function unrolled(node: Call, body: Subgraph, start: Value[]): Value[] {
  const reason = 'shapes or sequences change with its turns, so it is unrolled';
  const limit = limitOf(node) ?? node.values(0)[0];
  if (limit !== Infinity && !isFixed(limit)) node.fail(`${reason}, but their number is ${limit}.`);
  const tooLong = (): never =>
    node.fail(`${reason}, and the limit for that is ${mostTurns} turns in all.`);
  if (limit > mostTurns && limit !== Infinity) tooLong();
  const stacks = range(start.length + 1, body.outputs.length).map((): Tensor[] => []);
  let [goes, carried]: [Value | undefined, Value[]] = [node.optional(1), start];
  for (let i = 0; i < limit; i++) {
    if (!(
      truthOf(node, goes) ??
      node.fail(`${reason}, but whether it goes on depends on what it computes.`)
    ))
      break;
    if (++node.context.turns > mostTurns) tooLong();
    const count = node.context.sizes([i], { shape: [], dtype: 'i32' });
    const [next, ...results] = node.context.evaluate(body, [count, truth(node), ...carried]);
    [goes, carried] = [next, results.slice(0, start.length)];
    stacks.forEach((each, at) => each.push(results[start.length + at] as Tensor));
  }
  return [...carried, ...stacks.map((each) => (each.length > 0 ? stack(each) : zeros([0])))];
}

export const loop: Operator = (node) => {
  const body = node.attribute('body', 'graph') ?? node.missing('body');
  const start = range(2, body.inputs.length).map((i) => node.value(i));
  if (
    !start.every((x) => x instanceof Tensor) ||
    body.inputs.some((name) => node.context.decides(name))
  )
    return unrolled(node, body, start);
  try {
    return rolled(node, body, start);
  } catch (error) {
    if (limitOf(node) === undefined || limitOf(node) === Infinity) throw error;
    return unrolled(node, body, start);
  }
};
