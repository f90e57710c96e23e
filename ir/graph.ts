import type { Attrs, Op } from './ops.ts';
import type { TensorType } from './types.ts';

/** An SSA value. Its identity is the object's. */
export interface Value extends TensorType {
  /** The node that defines it. A graph's inputs have none. */
  readonly node?: Node;
  /** For people only: never unique, and never part of generated code. */
  readonly name?: string;
}

export interface NodeOf<K extends Op> {
  readonly op: K;
  readonly inputs: readonly Value[];
  readonly attrs: Attrs[K];
  /** Regions are closed: they see their own inputs and nothing of the graph around them. */
  readonly regions: readonly Graph[];
  readonly outputs: readonly Value[];
  readonly origin?: Origin;
}

export type Node<K extends Op = Op> = { [P in K]: NodeOf<P> }[K];

/** Where a node came from. Passes hand it on to the nodes that replace it. */
export interface Origin {
  /** The layer's path, such as `layers.0`. */
  readonly layer?: string;
  /** Set on nodes that a reverse-mode derivative made, to the op that they differentiate. */
  readonly gradientOf?: string;
}

/** State: an output that is the new value of an input, and takes its place in memory. */
export interface Alias {
  readonly output: number;
  readonly input: number;
}

export interface Graph {
  readonly inputs: readonly Value[];
  /** Each node comes after those that define its inputs. */
  readonly nodes: readonly Node[];
  readonly outputs: readonly Value[];
  readonly aliases: readonly Alias[];
}

export type Pass = (graph: Graph) => Graph;

/** The node that defines `value`, if it is an `op`. */
export function definedBy<K extends Op>(value: Value, op: K): NodeOf<K> | undefined {
  return value.node?.op === op ? (value.node as NodeOf<K>) : undefined;
}

/** The nodes that read each value, once for each operand. */
export function usersOf(graph: Graph): Map<Value, Node[]> {
  const users = new Map<Value, Node[]>();
  for (const node of graph.nodes) {
    for (const input of node.inputs) {
      const known = users.get(input);
      if (known) known.push(node);
      else users.set(input, [node]);
    }
  }
  return users;
}
