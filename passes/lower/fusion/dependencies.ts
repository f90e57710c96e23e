import type { Value } from '../../../ir/graph.ts';
import { addRead, type Group } from './group.ts';

/** Which groups wait for which, kept in topological order as they merge. */
export class Dependencies {
  readonly groups: Set<Group>;
  private readonly owners = new Map<Value, Group>();
  private readonly readers = new Map<Value, Set<Group>>();

  constructor(groups: readonly Group[]) {
    this.groups = new Set(groups);
    for (const group of groups) {
      for (const root of group.roots) this.owners.set(root, group);
      for (const value of group.reads.keys()) this.readersOf(value).add(group);
    }
  }

  ownerOf(value: Value): Group | undefined {
    return this.owners.get(value);
  }

  readersOf(value: Value): Set<Group> {
    if (!this.readers.has(value)) this.readers.set(value, new Set());
    return this.readers.get(value)!;
  }

  producersOf(group: Group): Group[] {
    return [...group.reads.keys()].flatMap((value) => this.owners.get(value) ?? []);
  }

  consumersOf(group: Group): Group[] {
    return group.roots.flatMap((root) => [...this.readersOf(root)]);
  }

  /** Moves `early` into `late`. No third group may have to run between them. */
  merge(early: Group, late: Group): void {
    for (const node of early.nodes) late.nodes.add(node);
    for (const root of early.roots) {
      late.roots.push(root);
      late.reads.delete(root);
      this.owners.set(root, late);
      this.readersOf(root).delete(late);
    }
    for (const [value, reads] of early.reads) {
      for (const read of reads) addRead(late.reads, value, read);
      this.readersOf(value).delete(early);
      this.readersOf(value).add(late);
    }
    this.groups.delete(early);
  }
}

export function byPosition(x: Group, y: Group): number {
  return x.position - y.position;
}
