import type { Value } from '../../../ir/graph.ts';
import { addRead, type Group } from './group.ts';

/** A search for a cycle gives up past this many edges, which keeps fusion linear. */
const maxSearch = 256;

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

  /** Moves `early` into `late`, unless a third group must run between them. */
  merge(early: Group, late: Group): boolean {
    if (!this.makeNeighbours(early, late)) return false;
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
    return true;
  }

  /** Gives `late` a position that also suits `early`, by Pearce and Kelly's reordering. */
  private makeNeighbours(early: Group, late: Group): boolean {
    const isBetween = ({ position }: Group): boolean =>
      early.position < position && position < late.position;
    if (!this.consumersOf(early).some(isBetween)) return true;
    if (!this.producersOf(late).some(isBetween)) {
      late.position = early.position;
      return true;
    }
    const after = search(early, (group) => this.consumersOf(group), isBetween);
    const before = after && search(late, (group) => this.producersOf(group), isBetween);
    if (!after || !before || after.some((group) => before.includes(group))) return false;
    const positions = [early, ...before, ...after, late]
      .map(({ position }) => position)
      .sort((x, y) => x - y);
    // What must come first only moves up, and what must come last only down.
    [...before, late].forEach((group, i) => (group.position = positions[i]));
    after.forEach((group, i) => (group.position = positions[positions.length - after.length + i]));
    return true;
  }
}

export function byPosition(x: Group, y: Group): number {
  return x.position - y.position;
}

/** The groups that `start` reaches through `within`, in order; undefined if they are too many. */
function search(
  start: Group,
  neighbours: (group: Group) => Group[],
  within: (group: Group) => boolean,
): Group[] | undefined {
  const found = new Set([start]);
  let edges = 0;
  for (const group of found) {
    const near = neighbours(group);
    edges += near.length;
    if (edges > maxSearch) return undefined;
    for (const next of near) if (within(next)) found.add(next);
  }
  found.delete(start);
  return [...found].sort(byPosition);
}
