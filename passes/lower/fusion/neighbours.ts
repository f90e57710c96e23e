import { byPosition, type Dependencies } from './dependencies.ts';
import type { Group } from './group.ts';

/** A search for a cycle gives up past this many edges, which keeps fusion linear. */
const maxSearch = 256;

/**
 * Gives `late` a position that also suits `early`, by Pearce and Kelly's reordering. False if a third
 * group must run between them.
 */
export function makeNeighbours(dependencies: Dependencies, early: Group, late: Group): boolean {
  const isBetween = ({ position }: Group): boolean =>
    early.position < position && position < late.position;
  if (!dependencies.consumersOf(early).some(isBetween)) return true;
  if (!dependencies.producersOf(late).some(isBetween)) {
    late.position = early.position;
    return true;
  }
  const after = search(early, (group) => dependencies.consumersOf(group), isBetween);
  const before = after && search(late, (group) => dependencies.producersOf(group), isBetween);
  if (!after || !before || after.some((group) => before.includes(group))) return false;
  const positions = [early, ...before, ...after, late]
    .map(({ position }) => position)
    .sort((x, y) => x - y);
  // What must come first only moves up, and what must come last only down.
  [...before, late].forEach((group, i) => (group.position = positions[i]));
  after.forEach((group, i) => (group.position = positions[positions.length - after.length + i]));
  return true;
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
