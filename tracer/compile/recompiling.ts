import { describe } from '../../ir/describe.ts';
import type { Structure } from '../../runtime/stored/structure.ts';
import type { Specialisation } from './specialise.ts';

type Traces = readonly Specialisation<unknown>[];

/** What keeps changing between the traces of a function, the last of them the newest, and the way out. */
export function causeOfRecompiling(traces: Traces): string {
  const newest = traces.at(-1)!;
  const before = new Map(traces.at(-2)?.traits);
  const [path, trait] = newest.traits.find(([at, now]) => before.get(at) !== now) ?? [];
  if (path === undefined) {
    return 'something that it closes over keeps changing: a mode, a frozen weight, or a field that is replaced. Change tensors with assign';
  }
  const specs = newest.inputPaths.includes(path) && specsFor(traces);
  const way = specs
    ? `To compile once, name the axes that change: trace(f, ${specs}), or { specs: [${specs}] } in training`
    : 'Pass numbers as tensors';
  return `${path ? `argument ${path}` : 'the list of arguments'} keeps changing, last from ${before.get(path) ?? 'nothing'} to ${trait}. ${way}`;
}

/** Code for specs that all the traces fit. Axes share a name if they always had one length. */
function specsFor(traces: Traces): string | undefined {
  const newest = traces.at(-1)!;
  const names = new Map<string, string>();
  const specs = newest.inputPaths.map((path, i) => {
    const { dtype, shape } = newest.graph.inputs[i];
    const seen = traces
      .map(({ graph, inputPaths }) => graph.inputs[inputPaths.indexOf(path)]?.shape)
      .filter((other) => other?.length === shape.length);
    const lengths = shape.map((length, axis) => {
      if (seen.every((other) => other[axis] === length)) return length;
      const history = seen.map((other) => other[axis]).join();
      const stem = axis === 0 ? 'batch' : 'length';
      const taken = [...names.values()].filter((name) => name.startsWith(stem)).length;
      if (!names.has(history)) names.set(history, taken > 0 ? `${stem}${taken + 1}` : stem);
      return `'${names.get(history)}'`;
    });
    return `spec([${lengths.join(', ')}]${dtype === 'f32' ? '' : `, '${dtype}'`})`;
  });
  return names.size > 0 ? spell(newest.parameters, specs).slice(1, -1) : undefined;
}

function spell(structure: Structure, specs: readonly string[]): string {
  if (structure.kind === 'leaf') return specs[structure.index];
  if (structure.kind === 'static') return describe(structure.value);
  if (structure.kind === 'opaque') return '…';
  if (structure.kind === 'array')
    return `[${structure.entries.map(([, child]) => spell(child, specs)).join(', ')}]`;
  return `{ ${structure.entries.map(([key, child]) => `${key}: ${spell(child, specs)}`).join(', ')} }`;
}
