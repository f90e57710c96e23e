import type { Builder } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import type { Mask } from '../masks.ts';

/** A graph over a batch, with `batched` true for each output that has the batch as first axis. */
export interface BatchedGraph {
  readonly graph: Graph;
  readonly batched: readonly boolean[];
}

/** A node with at least one batched operand. Batched values have the batch as their first axis. */
export interface Lanes<K extends Op> {
  readonly b: Builder;
  readonly node: NodeOf<K>;
  readonly inputs: readonly Value[];
  readonly batched: Mask;
  readonly size: number;
  /** Batches a region to the same size. */
  readonly batchRegion: (region: Graph, batched: Mask, force?: Mask) => BatchedGraph;
}

/** Emits the node over the batch. Each result's rank shows whether it is batched. */
export type BatchRule<K extends Op> = (lanes: Lanes<K>) => Value | readonly Value[];

export type BatchRules<Ops extends Op> = { readonly [K in Ops]: BatchRule<K> };

/** The same value for every member of the batch. */
export function repeat(b: Builder, x: Value, size: number): Value {
  return b.broadcast(x, [size, ...x.shape], range(1, x.shape.length + 1));
}

/** The operands, with those that are not batched repeated. */
export function allBatched({ b, inputs, batched, size }: Lanes<Op>): Value[] {
  return inputs.map((input, i) => (batched[i] ? input : repeat(b, input, size)));
}
