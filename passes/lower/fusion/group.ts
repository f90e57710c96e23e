import type { Node, Value } from '../../../ir/graph.ts';
import { keptSize, type Run } from '../../../ir/tiling.ts';
import { sizeOf } from '../../../ir/types.ts';
import type { Path } from './path.ts';

/** One way in which a group reads a value: along `path`, from a loop over `domain` positions. */
export interface Read {
  readonly path: Path;
  readonly domain: number;
}

/** The nodes of one kernel, or one node that is no kernel. */
export interface Group {
  /** Only a `loop` group merges with others. An `opaque` one is a constant, a fence or control flow. */
  readonly kind: 'loop' | 'alone' | 'opaque';
  readonly nodes: Set<Node>;
  /** The values that it computes whole, and can therefore store. */
  readonly roots: Value[];
  /** The values that it loads. */
  readonly reads: Map<Value, Read[]>;
  /** How many positions its loop visits. */
  size: number;
  /** How its reductions divide those positions; they must all agree. */
  runs?: readonly Run[];
  /** An upper bound on the reductions that wait for one another. */
  stages: number;
  /** Its `contract` or `mix`, or the transpose that takes that straight away. */
  contraction?: Node;
  /** Its place in a topological order. */
  position: number;
}

/** The new value of each piece of state, to its old value. */
export type Updates = ReadonlyMap<Value, Value>;

/** These ops change part of their first operand, so their result always takes its buffer. */
export function updatesInPlace(node: Node): boolean {
  return node.op === 'scatterAdd' || node.op === 'scatter' || node.op === 'setRow';
}

/** Whether `root` can overwrite its old value: each position reads only the element it writes. */
export function overwrites(
  group: Pick<Group, 'kind' | 'size' | 'runs'>,
  root: Value,
  readsOfOld: readonly Read[],
): boolean {
  const size = sizeOf(root.shape);
  const isOwnPosition =
    size === group.size || (group.runs !== undefined && size === keptSize(group.runs));
  return (
    group.kind === 'loop' &&
    isOwnPosition &&
    readsOfOld.length > 0 &&
    readsOfOld.every((read) => read.path.kind === 'same' && read.domain === size)
  );
}

export function addRead(reads: Map<Value, Read[]>, value: Value, read: Read): void {
  const known = reads.get(value) ?? [];
  if (known.some(({ path, domain }) => path === read.path && domain === read.domain)) return;
  reads.set(value, [...known, read]);
}
