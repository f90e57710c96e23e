import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value, Node } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import type { Target } from '../../ir/target.ts';
import { maxElements, sizeOf, type TensorType } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { hasNode } from '../subgraph.ts';

const counterType: TensorType = { dtype: 'i32', shape: [] };

/** Turns scans into counted loops. A device that cannot choose its next kernel runs both branches. */
export function lowerControl(graph: Graph, target: Target): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'scan' && node.attrs.stops) {
      const { length: count, consts } = node.attrs;
      const body = lowerControl(node.regions[0], target);
      return b.emit('loop', inputs, { count, consts, stops: true }, [
        target.canBranch ? body : idleOnceStopped(body, consts),
      ]);
    }
    if (node.op === 'scan')
      return scanAsLoop(b, node, lowerControl(node.regions[0], target), inputs);
    if (node.op !== 'cond' || target.canBranch) return undefined;
    const [condition, ...operands] = inputs;
    const [ifTrue, ifFalse] = [condition, b.map('not', condition)].map((isTaken, i) =>
      inlineIfLive(b, lowerControl(node.regions[i], target), operands, isTaken),
    );
    return ifTrue.map((value, i) => b.select(condition, value, ifFalse[i]));
  });
}

/** The loop carries a counter and the stacked ys, which it fills in place. */
function scanAsLoop(
  b: Builder,
  scan: NodeOf<'scan'>,
  step: Graph,
  inputs: readonly Value[],
): readonly Value[] {
  const { length, consts, carries, reverse } = scan.attrs;
  const fixed = [...inputs.slice(0, consts), ...inputs.slice(consts + carries)];
  const initial = [
    b.full(counterType, reverse ? minus(length, 1) : 0),
    ...inputs.slice(consts, consts + carries),
    ...scan.outputs
      .slice(carries)
      .map(({ dtype, shape }) =>
        sizeOf(shape) === 0 ? b.full({ dtype, shape }, 0) : b.op('blank', [], { dtype, shape }),
      ),
  ];
  if (length === 0) return initial.slice(1);

  const body = buildGraph([...fixed, ...initial], (inner, args) => {
    inner.origin = scan.origin;
    const [counter, ...state] = args.slice(fixed.length);
    const xs = args
      .slice(consts, fixed.length)
      .map((x) => inner.op('gather', [x, counter], { axis: 0, batch: 0 }));
    const results = inner.inline(step, [
      ...args.slice(0, consts),
      ...state.slice(0, carries),
      ...xs,
    ]);
    const next = results.map((result, i) =>
      i < carries
        ? result
        : sizeOf(result.shape) === 0
          ? state[i]
          : inner.op('setRow', [state[i], counter, result], {}),
    );
    return [inner.add(counter, reverse ? -1 : 1), ...next];
  });
  return b
    .emit('loop', [...fixed, ...initial], { count: length, consts: fixed.length }, [body])
    .slice(1);
}

/**
 * For a device that sees only now and then that a loop has stopped: further turns change nothing. A
 * carry that is updated in place loses its updates, which costs less than choosing all of it.
 */
function idleOnceStopped(body: Graph, consts: number): Graph {
  const inPlace = body.outputs.map((output, i) => {
    const updates: Node[] = [];
    for (let x = output; x !== body.inputs[consts + i]; x = x.node.inputs[0]) {
      if (x.node?.op !== 'scatter') return undefined;
      updates.push(x.node);
    }
    return updates;
  });
  const droppable = new Set(inPlace.flatMap((updates) => updates ?? []));
  return buildGraph(body.inputs, (b, args) => {
    const runs = args.at(-1)!;
    const results = inlineIfLive(b, body, args, runs, droppable);
    return results.map((result, i) =>
      inPlace[i] ? result : b.select(runs, result, args[consts + i]),
    );
  });
}

/** For work whose results may be thrown away. Its loops then do not start, as they might never stop. */
function inlineIfLive(
  b: Builder,
  graph: Graph,
  args: readonly Value[],
  isLive: Value,
  droppable?: ReadonlySet<Node>,
): Value[] {
  return b.inline(graph, args, (node, inputs) => {
    if (droppable?.has(node))
      return b.copy(node, inputs.with(1, b.select(isLive, inputs[1], maxElements)));
    if (node.op !== 'loop') return b.copy(node, inputs);
    if (node.attrs.stops)
      return b.copy(node, inputs.with(-1, b.map('and', inputs.at(-1)!, isLive)));
    if (!hasNode(node.regions[0], (inner) => inner.op === 'loop' && inner.attrs.stops === true))
      return b.copy(node, inputs);
    const body = buildGraph([isLive, ...inputs], (inner, [flag, ...rest]) =>
      inlineIfLive(inner, node.regions[0], rest, flag),
    );
    return b.emit('loop', [isLive, ...inputs], { ...node.attrs, consts: node.attrs.consts + 1 }, [
      body,
    ]);
  });
}
