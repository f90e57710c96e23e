import type { Builder } from '../ir/builder.ts';
import type { Graph, Value } from '../ir/graph.ts';

/** The results of `graph` on `args`, but with its state as it was, unless `isKept`. */
export function undoneUnless(
  b: Builder,
  isKept: Value,
  graph: Graph,
  args: readonly Value[],
  results: readonly Value[],
): Value[] {
  const chosen = [...results];
  for (const { output, input } of graph.aliases) {
    // Choosing the old cache would copy it whole, and its length is undone anyway.
    if (beforeAppending(graph.outputs[output]) !== graph.inputs[input])
      chosen[output] = b.select(isKept, results[output], args[input]);
  }
  return chosen;
}

/** The cache that became `value` by appending alone, or else `value` itself. */
function beforeAppending(value: Value): Value {
  const { node } = value;
  if (node?.op === 'scatter' && node.attrs.appends) return beforeAppending(node.inputs[0]);
  if (node?.op !== 'scan' && node?.op !== 'cond') return value;
  const at = node.outputs.indexOf(value);
  const [from, fromOtherwise] = node.regions.map(({ inputs, outputs }) =>
    inputs.indexOf(beforeAppending(outputs[at])),
  );
  if (node.op === 'cond')
    return from >= 0 && from === fromOtherwise ? beforeAppending(node.inputs[from + 1]) : value;
  const isCarried = at < node.attrs.carries && from === node.attrs.consts + at;
  return isCarried ? beforeAppending(node.inputs[from]) : value;
}
