import { isFloat } from '../../ir/dtypes.ts';
import { sizeOf } from '../../ir/types.ts';
import {
  type Description,
  elementsOf,
  type InputType,
  nodesWithin,
  type OnnxNode,
  type Stored,
  type Subgraph,
  subgraphsOf,
  valueInputs,
} from './description.ts';

type Positions = Readonly<Record<string, readonly number[]>>;

const reductions = 'L1 L2 LogSum LogSumExp Max Mean Min Prod Sum SumSquare'.split(' ');

/** The inputs whose values decide a shape, or which operations there are. */
const deciding: Positions = {
  ...Object.fromEntries(reductions.map((kind) => [`Reduce${kind}`, [1]])),
  AffineGrid: [1],
  BlackmanWindow: [0],
  CenterCropPad: [1],
  Col2Im: [1, 2],
  ConstantOfShape: [0],
  CumProd: [1],
  CumSum: [1],
  DFT: [1, 2],
  Dropout: [2],
  Expand: [1],
  HammingWindow: [0],
  HannWindow: [0],
  Loop: [0],
  MaxUnpool: [2],
  MelWeightMatrix: [0, 1, 2, 3, 4],
  OneHot: [1],
  Pad: [1, 3],
  Range: [0, 1, 2],
  Reshape: [1],
  Resize: [1, 2, 3],
  STFT: [1, 3],
  SequenceAt: [1],
  SequenceErase: [1],
  SequenceInsert: [2],
  Slice: [1, 2, 3, 4],
  Split: [1],
  SplitToSequence: [1],
  Squeeze: [1],
  Tile: [1],
  TopK: [1],
  Unsqueeze: [1],
  Upsample: [1],
  'com.microsoft.GroupQueryAttention': [6],
  'tracefuse.Leading': [1],
};

/** Float inputs that configure an operator, and that nobody means to train. */
const settings: Positions = {
  CastLike: [1],
  Clip: [1, 2],
  Dropout: [1],
  OneHot: [2],
  Pad: [2],
  Pow: [1],
  'tracefuse.PaddedNonMaxSuppression': [3, 4],
};

/** The same, where they may be large. */
const tables: Positions = {
  DequantizeLinear: [1],
  NegativeLogLikelihoodLoss: [2],
  QuantizeLinear: [1],
  RotaryEmbedding: [1, 2],
  STFT: [2],
  SoftmaxCrossEntropyLoss: [2],
  'com.microsoft.DequantizeLinear': [1],
  'com.microsoft.GatherBlockQuantized': [2],
  'com.microsoft.GroupQueryAttention': [7, 8],
  'com.microsoft.QuantizeLinear': [1],
  'com.microsoft.RotaryEmbedding': [2, 3],
  'tracefuse.FromBlocks': [1, 2],
  'tracefuse.PackedMatMul': [2, 3, 4, 5],
};

const statistics: Positions = { BatchNormalization: [3, 4] };

/** What only a device should do to the model's inputs. */
const heavy = /^(Conv\w*|Gemm|MatMul\w*|Einsum|GRU|LSTM|RNN|Attention|DFT|STFT)$|\./;
const random = /^(Random\w+|Bernoulli|Multinomial)$/;
/** What a shape is put together by. */
const assembling = /^(Concat|Identity|Reshape|Squeeze|Unsqueeze)$/;

/** What each value of a model is for. */
export interface Roles {
  /** Values to work out on the host while tracing, wherever their operands are known. */
  readonly folded: ReadonlySet<string>;
  /** Values without which the model cannot be traced. */
  readonly deciding: ReadonlySet<string>;
  /** Values that decide a shape, and that a device has to compute first. */
  readonly awaited: ReadonlySet<string>;
  /** The inputs for each of whose values a program is made. */
  readonly specialised: ReadonlySet<string>;
  readonly parameters: ReadonlySet<string>;
  /** Quantised weights, their scales, and other large initialisers that never train. */
  readonly tables: ReadonlySet<string>;
  /** Initialisers that a layer would keep as state. */
  readonly statistics: ReadonlySet<string>;
}

export function rolesOf(model: Description): Roles {
  const { graph, initialisers } = model;
  const nodes = nodesWithin(graph);
  const inputsAt = (positions: Positions): string[] =>
    nodes.flatMap(({ op, inputs }) => (positions[op] ?? []).flatMap((i) => inputs[i] || []));

  const fed = withResults(graph, new Set(graph.inputs), () => false);
  const computed = withResults(
    graph,
    new Set(),
    ({ op, inputs }) => random.test(op) || (heavy.test(op) && inputs.some((name) => fed.has(name))),
  );
  const producers = new Map(nodes.map((node) => [node.outputs[0], node]));
  const [shaping, awaited] = [new Set(inputsAt(deciding)), new Set<string>()];
  for (const name of shaping) {
    const node = producers.get(name);
    if (!computed.has(name)) continue;
    if (node && assembling.test(node.op)) for (const input of node.inputs) shaping.add(input);
    else awaited.add(name);
  }
  const decisive = withSources(
    [...shaping].filter((name) => !computed.has(name)),
    nodes,
  );

  // A branch on shapes often has results of different shapes, so it is taken while tracing.
  const conditions = [
    ...inputsAt({ If: [0], Loop: [1] }),
    ...nodes.flatMap((node) =>
      node.op === 'Loop' ? subgraphsOf(node).map(({ outputs }) => outputs[0]) : [],
    ),
  ];
  const switches = withSources(
    conditions.filter((name) => !computed.has(name)),
    nodes,
  );
  const specialised = model.inputs.filter(
    (input) =>
      decisive.has(input.name) ||
      conditions.includes(input.name) ||
      (switches.has(input.name) && isSwitch(input)),
  );

  const fixed = new Set([...decisive, ...inputsAt(settings)]);
  const [state, tabled] = [statistics, tables].map((positions) => new Set(inputsAt(positions)));
  const free = [...initialisers].filter(([name]) => !fixed.has(name));
  // Infinities mark a mask. Reading a large weight to look for them would be slow, and is no use
  // where it is multiplied, or is a table of rows that is not square.
  const multiplied = new Set(inputsAt({ MatMul: [0, 1], Gemm: [0, 1], Conv: [1] }));
  const gathered = new Set(inputsAt({ Gather: [0] }));
  const isLargeWeight = (name: string, { shape }: Stored): boolean =>
    sizeOf(shape) >= 2 ** 14 &&
    (multiplied.has(name) || (gathered.has(name) && shape.length === 2 && shape[0] !== shape[1]));
  const floats = free
    .filter(([name, { dtype }]) => isFloat(dtype) && !tabled.has(name))
    .filter(([name, stored]) => isLargeWeight(name, stored) || isFiniteThroughout(stored))
    .map(([name]) => name);
  const large = free.filter(
    ([name, { dtype, shape }]) =>
      sizeOf(shape) > 1 && (tabled.has(name) || dtype === 'i8' || dtype === 'u8'),
  );
  return {
    folded: new Set([...shaping, ...withSources([...decisive, ...conditions], nodes)]),
    deciding: decisive,
    awaited,
    specialised: new Set(specialised.map(({ name }) => name)),
    parameters: new Set(floats.filter((name) => !state.has(name))),
    tables: new Set(large.map(([name]) => name)),
    statistics: new Set(floats.filter((name) => state.has(name))),
  };
}

/** One whole number, such as a sample rate. */
function isSwitch({ dtype, shape }: InputType): boolean {
  return !isFloat(dtype) && shape !== undefined && shape.every((length) => length === 1);
}

function isFiniteThroughout(stored: Stored): boolean {
  const piece = 2 ** 16;
  for (let first = 0; first < sizeOf(stored.shape); first += piece) {
    const data = elementsOf(stored, first, piece);
    for (let i = 0; i < data.length; i++) if (data[i] - data[i] !== 0) return false;
  }
  return true;
}

/** Adds the results of each node that is a source, and every value that depends on what was found. */
function withResults(
  graph: Subgraph,
  found: Set<string>,
  isSource: (node: OnnxNode) => boolean,
): Set<string> {
  for (const node of graph.nodes) {
    const inner = subgraphsOf(node).flatMap((held) => {
      // A loop's first input counts its turns.
      held.inputs.forEach(
        (name, i) => (i > 0 || node.op !== 'Loop') && found.has(node.inputs[i]) && found.add(name),
      );
      withResults(held, found, isSource);
      return held.outputs;
    });
    if (isSource(node) || [...valueInputs(node), ...inner].some((name) => found.has(name)))
      for (const name of node.outputs) if (name) found.add(name);
  }
  return found;
}

/** `names`, and every value that theirs depend on. */
function withSources(names: readonly string[], nodes: readonly OnnxNode[]): Set<string> {
  const sources = new Map<string, readonly string[]>();
  for (const node of nodes) {
    const graphs = subgraphsOf(node);
    const isLoop = node.op === 'Loop';
    node.outputs.forEach((name, i) =>
      sources.set(name, [
        ...(isLoop ? [node.inputs[i + 2]] : valueInputs(node)),
        ...graphs.map(({ outputs }) => outputs[isLoop ? i + 1 : i]),
      ]),
    );
    for (const { inputs, outputs } of isLoop ? graphs : [])
      inputs.forEach((name, i) => i > 0 && sources.set(name, [node.inputs[i], outputs[i - 1]]));
  }
  const found = new Set(names);
  for (const name of found)
    for (const source of sources.get(name) ?? []) if (source) found.add(source);
  return found;
}
