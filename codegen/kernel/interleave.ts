import type { Block, Statement } from './ir.ts';
import { flatten, operandsOf, resultOf } from './walk.ts';

/**
 * Takes a statement from each block in turn. A block may use results of those before it, and then
 * waits for them; it must not otherwise depend on what they do.
 */
export function interleave(blocks: readonly Block[]): Statement[] {
  const pending = new Set<unknown>(blocks.flat().flatMap((statement) => resultOf(statement) ?? []));
  const isReady = (statement: Statement): boolean =>
    flatten([statement]).every((each) => operandsOf(each).every((x) => !pending.has(x)));
  const queues = blocks.map((block) => block.toReversed());
  const merged: Statement[] = [];
  while (queues.some((queue) => queue.length > 0)) {
    for (const queue of queues) {
      if (queue.length === 0 || !isReady(queue.at(-1)!)) continue;
      pending.delete(resultOf(queue.at(-1)!));
      merged.push(queue.pop()!);
    }
  }
  return merged;
}
