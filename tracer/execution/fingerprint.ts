import type { Graph, Value } from '../../ir/graph.ts';

/** A string that two graphs share only if they compute the same thing in the same way. */
export function fingerprint(graph: Graph): string {
  const numbers = new Map<Value, number>();
  const define = (value: Value): unknown => numbers.set(value, numbers.size);
  const list = (values: readonly Value[]): string => values.map((v) => numbers.get(v)).join();
  let text = '';
  for (const input of graph.inputs) {
    define(input);
    text += `${input.dtype}[${input.shape.join()}]`;
  }
  for (const node of graph.nodes) {
    text += `;${node.op}(${list(node.inputs)})${spell(node.attrs)}`;
    for (const region of node.regions) text += `{${fingerprint(region)}}`;
    node.outputs.forEach(define);
  }
  return `${text}>${list(graph.outputs)}${spell(graph.aliases)}`;
}

/** Unlike JSON, this tells -0 from 0, and NaN from the infinities. */
function spell(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) {
    return Object.is(value, -0) ? '-0' : String(value);
  }
  if (Symbol.iterator in value) return `[${Array.from(value as unknown[], spell).join()}]`;
  let text = '';
  for (const [key, field] of Object.entries(value)) text += `${key}=${spell(field)} `;
  return `<${text}>`;
}
