import { fromFileBytes } from '../../formats/io/elements.ts';
import { quote } from '../../formats/io/errors.ts';
import { type DType, elementBytes, type HostArray } from '../../ir/dtypes.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import type { Source } from '../../tracer/internal.ts';
import type { ShortType } from './file/element-types.ts';

/** A tensor of the file, decoded. */
export interface Stored {
  readonly dtype: DType;
  readonly shape: Shape;
  readonly data: HostArray;
  /** Set where the elements are still in the file, and asking for `data` reads them all. */
  readonly source?: Source;
  /** An int64 element that i32 cannot hold. In `data`, such elements are saturated. */
  readonly overflow?: bigint;
  /** The file's type, where `dtype` is wider. */
  readonly short?: ShortType;
}

export type Attribute =
  | { readonly kind: 'numbers'; readonly value: readonly number[] }
  | { readonly kind: 'strings'; readonly value: readonly string[] }
  | { readonly kind: 'tensor'; readonly value: Stored }
  | { readonly kind: 'graph'; readonly value: Subgraph };

/** Values go by name, and '' stands for an optional one that is left out. */
export interface OnnxNode {
  readonly op: string;
  readonly name: string;
  readonly inputs: readonly string[];
  readonly outputs: readonly string[];
  readonly attributes: ReadonlyMap<string, Attribute>;
  /** The node of the file that this is a part of. */
  readonly origin?: OnnxNode;
  /** The type of the integers that it works on, where their dtype is wider. */
  readonly short?: ShortType;
}

export interface Subgraph {
  readonly inputs: readonly string[];
  /** Each node comes after those that it reads. */
  readonly nodes: readonly OnnxNode[];
  readonly outputs: readonly string[];
}

/** An input as its file declares it. A symbolic length is a name, or '' if it has none. */
export interface InputType {
  readonly name: string;
  readonly dtype: DType;
  /** Undefined where the file does not give even the rank. */
  readonly shape: readonly (number | string)[] | undefined;
}

export type Notes = ReadonlyMap<string, string>;

/** What an exporter wrote about the model, which changes no result. */
export interface Metadata {
  readonly producer: string;
  readonly model: Notes;
  readonly graph: Notes;
  /** By their first output. */
  readonly nodes: ReadonlyMap<string, Notes>;
  readonly values: ReadonlyMap<string, Notes>;
}

/** A checked model, in which no two values share a name, whatever graphs they belong to. */
export interface Description {
  readonly opset: number;
  readonly inputs: readonly InputType[];
  /** The inputs and outputs that the file declares as int64. */
  readonly widePorts: ReadonlySet<string>;
  readonly metadata: Metadata;
  readonly graph: Subgraph;
  /** Float initialisers that the model's author did not train. */
  readonly fixed?: ReadonlySet<string>;
  /** Weights that the file stores as one with another, to that other's name. */
  readonly splitFrom?: ReadonlyMap<string, string>;
  readonly initialisers: ReadonlyMap<string, Stored>;
  /** The results of the file's `Constant` nodes. */
  readonly constants: ReadonlyMap<string, Stored>;
}

/** Up to `count` elements from `first` on, without reading the rest. */
export function elementsOf(stored: Stored, first: number, count: number): HostArray {
  const { source, dtype, shape } = stored;
  if (!source) return stored.data.subarray(first, first + count);
  const width = elementBytes(dtype);
  const bytes = Math.min(count, sizeOf(shape) - first) * width;
  return fromFileBytes(source.read({ offset: first * width, bytes }), dtype);
}

export function subgraphsOf(node: OnnxNode): Subgraph[] {
  return [...node.attributes.values()].flatMap((held) =>
    held.kind === 'graph' ? [held.value] : [],
  );
}

export function numberIn(node: OnnxNode, name: string): number | undefined {
  const attribute = node.attributes.get(name);
  return attribute?.kind === 'numbers' ? attribute.value[0] : undefined;
}

/** The graph with other nodes, in it and in each graph within it. */
export function withNodes(graph: Subgraph, nodesFor: (graph: Subgraph) => OnnxNode[]): Subgraph {
  const rewritten = (held: Attribute): Attribute =>
    held.kind === 'graph' ? { kind: 'graph', value: withNodes(held.value, nodesFor) } : held;
  const nodes = graph.nodes.map((node) =>
    subgraphsOf(node).length === 0
      ? node
      : {
          ...node,
          attributes: new Map([...node.attributes].map(([name, held]) => [name, rewritten(held)])),
        },
  );
  return { ...graph, nodes: nodesFor({ ...graph, nodes }) };
}

/** Every node, each after those of its own subgraphs. */
export function nodesWithin(graph: Subgraph): OnnxNode[] {
  return graph.nodes.flatMap((node) => [...subgraphsOf(node).flatMap(nodesWithin), node]);
}

/** Every name that a node reads, in its subgraphs too. */
export function readsOf(node: OnnxNode): string[] {
  const inner = subgraphsOf(node).flatMap((graph) => [
    ...graph.nodes.flatMap(readsOf),
    ...graph.outputs,
  ]);
  return [...node.inputs, ...inner].filter((name) => name !== '');
}

export function describeNode(node: OnnxNode): string {
  const { op, name, outputs } = node.origin ?? node;
  return `${op} ${quote(name || (outputs[0] ?? ''))}`;
}

/** The inputs whose values a node reads, and not only their types. */
export function valueInputs({ op, inputs }: OnnxNode): readonly string[] {
  return op === 'CastLike' ? inputs.slice(0, 1) : /^(Shape|Size|\w+Like)$/.test(op) ? [] : inputs;
}
