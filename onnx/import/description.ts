import { quote } from '../../formats/io/errors.ts';
import type { DType, HostArray } from '../../ir/dtypes.ts';
import type { Shape } from '../../ir/types.ts';

/** A tensor of the file, decoded. */
export interface Stored {
  readonly dtype: DType;
  readonly shape: Shape;
  readonly data: HostArray;
  /** An int64 element that i32 cannot hold. In `data`, such elements are saturated. */
  readonly overflow?: bigint;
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

/** A checked model, in which no two values share a name, whatever graphs they belong to. */
export interface Description {
  readonly opset: number;
  readonly inputs: readonly InputType[];
  readonly graph: Subgraph;
  readonly initialisers: ReadonlyMap<string, Stored>;
  /** The results of the file's `Constant` nodes. */
  readonly constants: ReadonlyMap<string, Stored>;
}

export function subgraphsOf(node: OnnxNode): Subgraph[] {
  return [...node.attributes.values()].flatMap((held) =>
    held.kind === 'graph' ? [held.value] : [],
  );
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

export function describeNode({ op, name, outputs }: OnnxNode): string {
  return `${op} ${quote(name || (outputs[0] ?? ''))}`;
}

/** The inputs whose values a node reads, and not only their types. */
export function valueInputs({ op, inputs }: OnnxNode): readonly string[] {
  return op === 'Shape' || op === 'Size' ? [] : op === 'CastLike' ? inputs.slice(0, 1) : inputs;
}
