// Where a file does not say what its author trained, names and uses must.
import { sizeOf } from '../../../ir/types.ts';
import {
  elementsOf,
  nodesWithin,
  type Description,
  type OnnxNode,
  type Stored,
  type Subgraph,
} from '../description.ts';
import { areTransposes, copyNode } from './edits.ts';

/** Operators that read a layer's weights in all their inputs but the first. */
const layers = /^(Conv|ConvTranspose|Gemm|PRelu|RNN|GRU|LSTM|\w+Normalization)$/;
const weightName = /weight|bias|kernel|gamma|beta/i;
const bufferName =
  /(^|[._/])(mean|std|var|variance|eps|epsilon|mask|masked_bias|tril|pe|inv_freq|freqs|freqs_c[io]s|freqs_sin|(cos|sin)_cached)(:0)?$/i;
/** What PyTorch's older exporter calls a weight that it has transposed or otherwise folded. */
const foldedName = /^onnx::/;

type Kind = 'weight' | 'buffer' | 'scalar' | 'unknown';

function isProduct({ op }: OnnxNode): boolean {
  return op === 'MatMul' || op === 'Gather';
}

export function byGuessing(model: Description): Description {
  const { graph, initialisers, splitFrom } = untied(model);
  const nodes = nodesWithin(graph);
  const readers = new Map<string, OnnxNode[]>();
  for (const node of nodes) {
    for (const name of node.inputs)
      if (initialisers.has(name)) readers.set(name, [...(readers.get(name) ?? []), node]);
  }
  const raw = rawInputs(graph, (name) => initialisers.has(name) || model.constants.has(name));

  const isBias = ({ op, inputs }: OnnxNode): boolean =>
    op === 'Add' && nodes.some((each) => each.op === 'MatMul' && inputs.includes(each.outputs[0]));
  const standardises = ({ op, inputs }: OnnxNode): boolean =>
    (op === 'Sub' || op === 'Div') && raw.has(inputs[0]);
  const kindOf = (name: string, stored: Stored): Kind => {
    const { shape } = stored;
    const uses = readers.get(name) ?? [];
    if (uses.some(({ op, inputs }) => layers.test(op) && inputs[0] !== name)) return 'weight';
    if (bufferName.test(name) || isMask(stored)) return 'buffer';
    if (weightName.test(name) || (foldedName.test(name) && uses.some(isProduct))) return 'weight';
    if (uses.some(isProduct)) return 'unknown';
    if (uses.some(standardises)) return 'buffer';
    return sizeOf(shape) === 1 && !(shape.length === 1 && uses.some(isBias)) ? 'scalar' : 'unknown';
  };
  const fixed = new Set<string>();
  // PyTorch lists a module's buffers after its parameters.
  const pastParameters = new Set<string>();
  for (const [name, stored] of initialisers) {
    const [kind, module] = [kindOf(name, stored), name.replace(/[^.]*$/, '')];
    const isListed =
      model.metadata.producer === 'pytorch' && !foldedName.test(name) && !splitFrom.has(name);
    if (kind === 'buffer' && isListed) pastParameters.add(module);
    const follows = kind === 'unknown' && isListed && pastParameters.has(module);
    if (kind === 'buffer' || kind === 'scalar' || follows) fixed.add(name);
  }
  const ties = model.metadata.producer === 'pytorch' ? tieHeads(initialisers, readers) : [];
  return {
    ...model,
    graph: { ...graph, nodes: [...ties, ...graph.nodes] },
    initialisers,
    fixed,
    splitFrom,
  };
}

/**
 * PyTorch stores equal tensors once and reads the others through an `Identity`. Each becomes an
 * initialiser again, unless it is one layer's weight in a second call. From other exporters only
 * vectors do, which are often equal by chance.
 */
function untied({ graph, initialisers: given, metadata }: Description): {
  graph: Subgraph;
  initialisers: Map<string, Stored>;
  splitFrom: Map<string, string>;
} {
  const initialisers = new Map(given);
  const splitFrom = new Map<string, string>();
  const scopes = new Map(
    graph.nodes.flatMap((node) =>
      node.op === 'Identity' ? [] : node.inputs.map((name) => [name, node.name] as const),
    ),
  );
  const isSecondCall = (first: string, second: string): boolean => {
    const [a, b] = [first, second].map((name) => scopes.get(name) ?? name);
    const unnumbered = (scope: string): string => scope.replace(/_\d+(?=\/|$)/g, '');
    return foldedName.test(second) && (unnumbered(b) === a || unnumbered(a) === b);
  };
  const nodes = graph.nodes.filter(({ op, inputs: [from], outputs: [to] }) => {
    const stored = op === 'Identity' ? initialisers.get(from) : undefined;
    if (!stored) return true;
    if (stored.shape.length > 1 && (metadata.producer !== 'pytorch' || isSecondCall(from, to)))
      return true;
    initialisers.set(to, stored);
    splitFrom.set(to, from);
    return false;
  });
  return { graph: { ...graph, nodes }, initialisers, splitFrom };
}

/** An output layer that shares an embedding's table is stored as a transposed copy of it. */
function tieHeads(
  initialisers: Map<string, Stored>,
  readers: ReadonlyMap<string, OnnxNode[]>,
): OnnxNode[] {
  const tables = [...readers.keys()].filter(
    (name) => !foldedName.test(name) && readers.get(name)!.some(({ op }) => op === 'Gather'),
  );
  return [...initialisers].flatMap(([name, stored]) => {
    const table =
      foldedName.test(name) &&
      tables.find((each) => areTransposes(initialisers.get(each)!, stored));
    if (!table) return [];
    initialisers.delete(name);
    return [copyNode('Transpose', table, name)];
  });
}

/** The graph's inputs, as they are or merely converted, shifted and scaled. */
function rawInputs({ inputs, nodes }: Subgraph, isStored: (name: string) => boolean): Set<string> {
  const raw = new Set(inputs);
  for (const {
    op,
    inputs: [first, ...others],
    outputs,
  } of nodes) {
    const keeps = ['Cast', 'Transpose', 'Reshape', 'Sub', 'Div', 'Mul'].includes(op);
    if (keeps && raw.has(first) && others.every(isStored)) raw.add(outputs[0]);
  }
  return raw;
}

/** A square of two values that part along its diagonal. */
function isMask(stored: Stored): boolean {
  const side = stored.shape.at(-1) ?? 0;
  if (side < 3 || stored.shape.at(-2) !== side) return false;
  const [diagonal, above, next] = elementsOf(stored, 0, 3);
  if (diagonal === above || above !== next) return false;
  const { data } = stored;
  return data.every((x, i) => x === data[Number(i % side > Math.floor(i / side) % side)]);
}
