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
  for (const value of [node, ...entriesOf(node)!.map(([, child]) => child)]) watchContents(value);
}

/** The same for what a Set, a Date or a typed array holds, none of which is in fields. */
export function watchContents(value: unknown): void {
  if (value instanceof Set) addGuard(contentsKey(value), () => sameItemsTest(() => [...value]));
  if (value instanceof Date) addGuard(contentsKey(value), () => sameItemsTest(() => [+value]));
  if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) {
    addGuard(contentsKey(value), () => sameItemsTest(() => wordsOf(value)));
  }
}

const contentsKeys = new WeakMap<object, object>();

function contentsKey(value: object): object {
  return contentsKeys.get(value) ?? contentsKeys.set(value, {}).get(value)!;
}

function wordsOf(data: ArrayBuffer | ArrayBufferView): Int32Array | Uint8Array {
  if (data instanceof ArrayBuffer) return new Uint8Array(data);
  const { buffer, byteOffset, byteLength } = data;
  return (byteOffset | byteLength) % 4 === 0
    ? new Int32Array(buffer, byteOffset, byteLength / 4)
    : new Uint8Array(buffer, byteOffset, byteLength);
}

function sameItemsTest(read: () => unknown[] | Int32Array | Uint8Array): () => boolean {
  const before = read().slice();
  return () => {
    const now = read();
    for (let i = 0; i < before.length; i++) if (!Object.is(now[i], before[i])) return false;
    return now.length === before.length;
  };
}

/** The test runs for each node at each call, so for objects and arrays it allocates nothing. */
function unchangedTest(node: object): () => boolean {
  if (Array.isArray(node)) {
    const items = [...node];
    return () => node.length === items.length && items.every((item, i) => Object.is(node[i], item));
  }
  if (node instanceof Map) {
    return sameItemsTest(() => [...node.keys(), ...node.values()]);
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
