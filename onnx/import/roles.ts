import { isFloat } from '../../ir/dtypes.ts';
import {
  nodesWithin,
  subgraphsOf,
  valueInputs,
  type Description,
  type OnnxNode,
} from './description.ts';

type Positions = Readonly<Record<string, readonly number[]>>;

const reductions = [
  'L1',
  'L2',
  'LogSum',
  'LogSumExp',
  'Max',
  'Mean',
  'Min',
  'Prod',
  'Sum',
  'SumSquare',
];

/** The inputs whose values decide a shape, or which operations there are. */
const deciding: Positions = {
  ...Object.fromEntries(reductions.map((kind) => [`Reduce${kind}`, [1]])),
  ConstantOfShape: [0],
  CumSum: [1],
  Dropout: [2],
  Expand: [1],
  OneHot: [1],
  Pad: [1, 3],
  Range: [0, 1, 2],
  Reshape: [1],
  Resize: [1, 2, 3],
  Slice: [1, 2, 3, 4],
  Split: [1],
  Squeeze: [1],
  Tile: [1],
  TopK: [1],
  Unsqueeze: [1],
};

/** Float inputs that configure an operator, and that nobody means to train. */
const settings: Positions = {
  CastLike: [1],
  Clip: [1, 2],
  Dropout: [1],
  OneHot: [2],
  Pad: [2],
  Pow: [1],
};

const statistics: Positions = { BatchNormalization: [3, 4] };

/** What each value of a model is for. */
export interface Roles {
  /** Values to work out on the host while tracing, wherever their operands are known. */
  readonly folded: ReadonlySet<string>;
  /** Values without which the model cannot be traced. */
  readonly deciding: ReadonlySet<string>;
  /** What `If` nodes branch on. */
  readonly conditions: ReadonlySet<string>;
  readonly parameters: ReadonlySet<string>;
  /** Initialisers that a layer would keep as state. */
  readonly statistics: ReadonlySet<string>;
}

export function rolesOf(model: Description): Roles {
  const nodes = nodesWithin(model.graph);
  const inputsAt = (positions: Positions): string[] =>
    nodes.flatMap(({ op, inputs }) => (positions[op] ?? []).flatMap((i) => inputs[i] || []));

  // A branch on shapes often has results of different shapes, so it is taken while tracing.
  const conditions = inputsAt({ If: [0] });
  const decisive = withSources(inputsAt(deciding), nodes);
  const folded = withSources([...decisive, ...conditions], nodes);

  const fixed = new Set([...decisive, ...inputsAt(settings)]);
  const state = new Set(inputsAt(statistics));
  const floats = [...model.initialisers]
    .filter(
      ([name, { dtype, data }]) =>
        isFloat(dtype) && !fixed.has(name) && data.every(Number.isFinite),
    )
    .map(([name]) => name);
  return {
    folded,
    deciding: decisive,
    conditions: new Set(conditions),
    parameters: new Set(floats.filter((name) => !state.has(name))),
    statistics: new Set(floats.filter((name) => state.has(name))),
  };
}

/** `names`, and every value that theirs depend on. */
function withSources(names: readonly string[], nodes: readonly OnnxNode[]): Set<string> {
  const found = new Set(names);
  for (const node of nodes.toReversed()) {
    const wanted = node.outputs.flatMap((name, i) => (found.has(name) ? [i] : []));
    if (wanted.length === 0) continue;
    const inner = subgraphsOf(node).flatMap((graph) => wanted.map((i) => graph.outputs[i]));
    for (const name of [...valueInputs(node), ...inner]) if (name) found.add(name);
  }
  return found;
}
