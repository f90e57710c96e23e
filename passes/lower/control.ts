import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import type { Target } from '../../ir/target.ts';
import { sizeOf, type TensorType } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';

const counterType: TensorType = { dtype: 'i32', shape: [] };

/** Turns scans into counted loops. A device that cannot choose its next kernel runs both branches. */
export function lowerControl(graph: Graph, target: Target): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'scan')
      return scanAsLoop(b, node, lowerControl(node.regions[0], target), inputs);
    if (node.op !== 'cond' || target.canBranch) return undefined;
    const [condition, ...operands] = inputs;
    const [ifTrue, ifFalse] = node.regions.map((region) =>
      b.inline(lowerControl(region, target), operands),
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
    ...scan.outputs.slice(carries).map((ys) => b.full(ys, 0)),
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
