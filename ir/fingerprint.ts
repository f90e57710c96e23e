import { attributesOf } from './attributes.ts';
import type { HostArray } from './dtypes.ts';
import type { Graph, Node, Value } from './graph.ts';
import { isStandIn, keyOf } from './sizes/polynomial.ts';

export interface FingerprintOptions {
  /** Also tells apart graphs that came from different layers. */
  readonly origins?: boolean;
  /** A short name for a constant's elements, where they are not to be spelt out. */
  nameOf?(data: HostArray): string | undefined;
}

/** A string that two graphs share only if they compute the same thing in the same way. */
export function fingerprint(graph: Graph, options: FingerprintOptions = {}): string {
  const numbers = new Map<Value, number>();
  const define = (value: Value): unknown => numbers.set(value, numbers.size);
  const list = (values: readonly Value[]): string => values.map((v) => numbers.get(v)).join();
  graph.inputs.forEach(define);
  let text = graph.inputs.map(({ dtype, shape }) => `${dtype}[${shape.map(keyOf).join()}]`).join();
  for (const node of graph.nodes) {
    text += `;(${list(node.inputs)})${nodeFingerprint(node, options)}`;
    node.outputs.forEach(define);
  }
  return `${text}>${list(graph.outputs)}${spell(graph.aliases)}`;
}

/** The same for what a node does to its operands, whichever they are. */
export function nodeFingerprint(node: Node, options: FingerprintOptions = {}): string {
  const attrs = node.attrs as Record<string, unknown>;
  const name = node.op === 'constant' ? options.nameOf?.(node.attrs.data) : undefined;
  let text: string = node.op;
  for (const key in attributesOf(node.op))
    text += ` ${(key === 'data' && name) || spell(attrs[key])}`;
  for (const region of node.regions) text += `{${regionFingerprint(region, options)}}`;
  return options.origins ? `${text}@${spell(node.origin)}` : text;
}

const plainFingerprints = new WeakMap<Graph, string>();

/** Outside `trace`, a layer brings the same region to each call. */
function regionFingerprint(region: Graph, options: FingerprintOptions): string {
  if (options.origins || options.nameOf) return fingerprint(region, options);
  if (!plainFingerprints.has(region)) plainFingerprints.set(region, fingerprint(region));
  return plainFingerprints.get(region)!;
}

/** Unlike JSON, this tells -0 from 0, and NaN from the infinities. */
function spell(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value !== 'object' || value === null) {
    return Object.is(value, -0) ? '-0' : String(value);
  }
  if (Array.isArray(value)) return `[${value.map(spell).join()}]`;
  if (isStandIn(value)) return keyOf(value);
  if (Symbol.iterator in value) return `[${Array.from(value as unknown[], spell).join()}]`;
  return spell(Object.entries(value));
}
