import { isLeaf } from '../outline/leaf.ts';
import { entriesOf, setChild } from '../outline/nodes.ts';
import { Outline } from '../outline/outline.ts';
import { addGuard, currentTrace } from './context.ts';
import type { Session } from './trace.ts';

/** Has compiled code trace again once a field of `node` is added, removed or replaced. */
export function watchFields(node: object): void {
  const session = currentTrace()?.session;
  if (!session?.isKept || session.firstFields.has(node)) return;
  session.firstFields.set(node, entriesOf(node)!);
  addGuard(node, () => unchangedTest(node));
}

/** The test runs for each node at each call, so it allocates nothing. */
function unchangedTest(node: object): () => boolean {
  if (Array.isArray(node)) {
    const items = [...node];
    return () => node.length === items.length && items.every((item, i) => Object.is(node[i], item));
  }
  if (node instanceof Map) {
    const entries = [...node];
    return () =>
      node.size === entries.length &&
      entries.every(([key, child]) => Object.is(node.get(key), child));
  }
  const fields = node as Record<string, unknown>;
  const keys: string[] = [];
  for (const key in fields) keys.push(key);
  const children = keys.map((key) => fields[key]);
  return () => {
    let count = 0;
    for (const key in fields) {
      if (key !== keys[count] || !Object.is(fields[key], children[count++])) return false;
    }
    return count === keys.length;
  };
}

/** A field that a traced function set to one of its tensors, which compiled code will not do. */
export interface StoredField {
  readonly key: unknown;
  restore(): void;
}

export function storedFields({ firstFields }: Session): StoredField[] {
  return [...firstFields].flatMap(([node, entries]) => {
    const first = new Map(entries);
    return entriesOf(node)!
      .filter(([key, child]) => child !== first.get(key) && holdsTraced(child))
      .map(([key]) => ({ key, restore: () => setChild(node, key, first.get(key)) }));
  });
}

function holdsTraced(tree: unknown): boolean {
  const { leaves } = new Outline(tree, isLeaf);
  return leaves.some(({ cell }) => cell.content && !cell.concrete);
}
