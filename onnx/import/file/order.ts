import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { describeNode, readsOf, type OnnxNode } from '../description.ts';

/** The nodes that `outputs` need, each after those it reads. The file's order is kept if it serves. */
export function inOrder(nodes: readonly OnnxNode[], outputs: readonly string[]): OnnxNode[] {
  const producers = new Map(
    nodes.flatMap((node) => node.outputs.map((name) => [name, node] as const)),
  );
  const sourcesOf = (node: OnnxNode): OnnxNode[] =>
    readsOf(node).flatMap((name) => producers.get(name) ?? []);

  const sorted = new Set<OnnxNode>();
  const open = new Set<OnnxNode>();
  for (const root of nodes) {
    const path = [{ node: root, sources: sourcesOf(root) }];
    while (path.length > 0) {
      const { node, sources } = path.at(-1)!;
      open.add(node);
      const next = sources.pop();
      if (!next) {
        open.delete(node);
        sorted.add(node);
        path.pop();
      } else if (open.has(next)) {
        throw new OnnxError(
          `the graph is cyclic: ${describeNode(next)} depends on its own output ` +
            `${quote(next.outputs[0])}. An ONNX graph may not have a cycle.`,
        );
      } else if (!sorted.has(next)) {
        path.push({ node: next, sources: sourcesOf(next) });
      }
    }
  }

  const needed = new Set(outputs);
  const kept = [...sorted].reverse().filter((node) => {
    const isNeeded = node.outputs.some((name) => needed.has(name));
    if (isNeeded) for (const name of readsOf(node)) needed.add(name);
    return isNeeded;
  });
  return kept.reverse();
}
