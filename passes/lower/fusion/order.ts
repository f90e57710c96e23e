import type { Value } from '../../../ir/graph.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { sizeInBytes } from '../../../ir/types.ts';
import { byPosition } from './dependencies.ts';
import type { Group } from './group.ts';
import type { MergeContext } from './merge.ts';

/**
 * Keeps the program's own order, but runs a group as soon as it can where that frees as much memory
 * as it takes. A weight's update thus follows its gradient, while that is still in cache.
 */
export function orderGroups({ dependencies, outputs, updates }: MergeContext): Group[] {
  const done = new Set<Group>();
  const waiting = new Map<Value, Set<Group>>();
  const waitingFor = (value: Value): Set<Group> => {
    if (!waiting.has(value)) waiting.set(value, new Set(dependencies.readersOf(value)));
    return waiting.get(value)!;
  };
  const total = (values: readonly Value[]): number =>
    values.reduce((sum, value) => sum + typical(sizeInBytes(value)), 0);

  const shouldRunNow = (group: Group): boolean => {
    if (done.has(group) || !dependencies.producersOf(group).every((producer) => done.has(producer)))
      return false;
    const isLastReader = (value: Value): boolean =>
      waitingFor(value).size === (group.reads.has(value) ? 1 : 0);
    const replaced = group.roots.flatMap((root) => updates.get(root) ?? []);
    if (!replaced.every(isLastReader)) return false;
    const taken = group.roots.filter(
      (root) => !updates.has(root) && (outputs.has(root) || waitingFor(root).size > 0),
    );
    const freed = [...group.reads.keys()].filter(
      (value) => value.node && !outputs.has(value) && isLastReader(value),
    );
    return total(taken) <= total(freed);
  };

  for (const next of [...dependencies.groups].sort(byPosition)) {
    const pending = [next];
    for (const group of pending) {
      if (group === next ? done.has(group) : !shouldRunNow(group)) continue;
      done.add(group);
      for (const value of group.reads.keys()) {
        const others = waitingFor(value);
        others.delete(group);
        if (others.size === 1) pending.push(...others);
      }
      for (const consumer of dependencies.consumersOf(group)) pending.push(consumer);
    }
  }
  return [...done];
}
