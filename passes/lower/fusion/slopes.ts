import { type Graph, usersOf, type Value } from '../../../ir/graph.ts';
import { isKind } from '../../../ir/traits.ts';
import { sizeOf } from '../../../ir/types.ts';

/**
 * Functions of one array, such as an activation's slope, that share several steps with another
 * function of it. Computed early, each is one array to keep; inside a late reader, it would keep them all.
 */
export function findComputedEarly(graph: Graph, recomputed: ReadonlySet<Value>): Value[] {
  const sources = sourcesIn(graph);
  const users = usersOf(graph);
  const outputs = new Set(graph.outputs);
  const isLast = (value: Value): boolean =>
    outputs.has(value) || (users.get(value) ?? []).some((user) => !sources.has(user.outputs[0]));

  /** The one function that needs a value, if there is just one. */
  const owners = new Map<Value, Value | undefined>();
  const loads = new Map<Value, Set<Value>>();
  const addLoads = (into: Set<Value>, value: Value, size: number): void => {
    if (sizeOf(value.shape) !== size) return;
    if (recomputed.has(value)) for (const input of value.node!.inputs) addLoads(into, input, size);
    else if (sources.has(value) ? !isLast(value) : value.node) into.add(value);
  };
  const members = [...sources.keys()].reverse();
  for (const value of members) {
    const needing = new Set(users.get(value)?.map((user) => owners.get(user.outputs[0])));
    owners.set(value, isLast(value) ? value : needing.size === 1 ? [...needing][0] : undefined);
  }
  for (const value of members) {
    const owner = owners.get(value);
    if (!owner) continue;
    if (!loads.has(owner)) loads.set(owner, new Set());
    for (const input of value.node!.inputs)
      if (owners.get(input) !== owner) addLoads(loads.get(owner)!, input, sizeOf(value.shape));
  }
  return [...loads].flatMap(([value, arrays]) => (arrays.size > 1 ? value : []));
}

/** For each value that is elementwise work on one array, apart from broadcasts and constants, that array. */
function sourcesIn(graph: Graph): Map<Value, Value> {
  const sources = new Map<Value, Value>();
  const small = new Set<Value>();
  for (const node of graph.nodes) {
    const [value] = node.outputs;
    if (node.op === 'broadcast' || isKind(node, 'generated')) small.add(value);
    if (node.op !== 'reshape' && !isKind(node, 'pointwise')) continue;
    const arrays = new Set(node.inputs.flatMap((x) => (small.has(x) ? [] : (sources.get(x) ?? x))));
    if (arrays.size === 0) small.add(value);
    if (arrays.size === 1) sources.set(value, [...arrays][0]);
  }
  return sources;
}
