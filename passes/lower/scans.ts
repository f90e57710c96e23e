import { type Builder, buildGraph } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { sizeOf, type TensorType } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';

const counterType: TensorType = { dtype: 'i32', shape: [] };

/** Turns scans into counted loops. */
export function lowerScans(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op !== 'scan') return undefined;
    const { length: count, consts, stops } = node.attrs;
    const body = lowerScans(node.regions[0]);
    return stops
      ? b.emit('loop', inputs, { count, consts, stops }, [body])
      : scanAsLoop(b, node, body, inputs);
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
