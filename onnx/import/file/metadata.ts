// Our schema predates the metadata of graphs, nodes and values, so this reads it off the wire.
import type { Metadata, Notes } from '../description.ts';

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

function textOf(message: Uint8Array, field: number): string {
  return new TextDecoder().decode(fieldsOf(message, field)[0]?.slice());
}

/** Each occurrence of a field that holds text or a message. */
function fieldsOf(message: Uint8Array, field: number): Uint8Array[] {
  const found: Uint8Array[] = [];
  let at = 0;
  const varint = (): number => {
    let value = 0;
    for (let scale = 1, more = true; more && at < message.length; scale *= 128) {
      more = message[at] >= 128;
      value += (message[at++] % 128) * scale;
    }
    return value;
  };
  while (at < message.length) {
    const tag = varint();
    const type = tag % 8;
    const value = type === 0 || type === 2 ? varint() : 0;
    if (tag === field * 8 + 2) found.push(message.subarray(at, at + value));
    at += type === 2 ? value : type === 1 ? 8 : type === 5 ? 4 : 0;
  }
  return found;
}
