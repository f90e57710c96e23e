import type { Metadata, Notes } from '../description.ts';
import { fieldsOf, textOf } from './wire.ts';

const fields = {
  model: { graph: 7 },
  graph: { node: 1, value: 13, notes: 16 },
  node: { name: 2, notes: 9 },
  value: { name: 1, notes: 4 },
};

/** That of the main graph, in a file that has already been decoded, and so is well formed. */
export function readMetadata(file: Uint8Array): Pick<Metadata, 'graph' | 'nodes' | 'values'> {
  const [graph] = fieldsOf(file, fields.model.graph);
  const byName = (kind: 'node' | 'value'): Map<string, Notes> =>
    new Map(
      fieldsOf(graph, fields.graph[kind]).map((each) => [
        textOf(each, fields[kind].name),
        notesOf(each, fields[kind].notes),
      ]),
    );
  return {
    graph: notesOf(graph, fields.graph.notes),
    nodes: byName('node'),
    values: byName('value'),
  };
}

function notesOf(message: Uint8Array, field: number): Notes {
  return new Map(fieldsOf(message, field).map((entry) => [textOf(entry, 1), textOf(entry, 2)]));
}
