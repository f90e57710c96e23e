import type { onnx } from 'onnx-proto';
import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { heldGraphs } from './functions.ts';

function readsOf(node: onnx.INodeProto): string[] {
  const inner = heldGraphs(node).flatMap((graph) => [
    ...graph.node!.flatMap(readsOf),
    ...graph.output!.map(({ name }) => name!),
  ]);
  return [...node.input!, ...inner].filter(Boolean);
}

/** Keeps only what these values need, so that the rest may hold anything. */
export function cutAt(graph: onnx.IGraphProto, outputs: readonly string[]): void {
  const producers = new Map(
    graph.node!.flatMap((node) => node.output!.map((name) => [name, node])),
  );
  const unknown = outputs.find((name) => !producers.has(name));
  if (unknown !== undefined) {
    const words = unknown.toLowerCase().split(/\W+/).filter(Boolean);
    const likeness = (name: string): number =>
      words.filter((word) => name.toLowerCase().includes(word)).length;
    const nearest = [...producers.keys()].reverse().sort((a, b) => likeness(b) - likeness(a));
    throw new OnnxError(
      `outputs names ${quote(unknown)}, which no node gives. Some that they do give are ${nearest.slice(0, 5).map(quote).join(', ')}.`,
    );
  }
  const needed = new Set(outputs);
  for (const name of needed)
    for (const read of producers.has(name) ? readsOf(producers.get(name)!) : []) needed.add(read);
  const isNeeded = ({ name }: { name?: string | null }): boolean => needed.has(name!);
  graph.node = graph.node!.filter((node) => node.output!.some((name) => needed.has(name)));
  graph.input = graph.input!.filter(isNeeded);
  graph.initializer = graph.initializer!.filter(isNeeded);
  graph.output = outputs.map(
    (name) => graph.output!.find((each) => each.name === name) ?? { name },
  );
}
