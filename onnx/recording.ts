import type { Graph, Node, Value } from '../ir/graph.ts';
import type { Lengths } from '../ir/sizes/formula.ts';
import type { Demands } from '../ir/sizes/lengths.ts';
import type { Shape } from '../ir/types.ts';
import { inferring } from '../nn/mode.ts';
import { Cell } from '../tracer/cell.ts';
import { demandsFor, traceChecked } from '../tracer/compile/generalise.ts';
import type { Traceable } from '../tracer/compile/specialise.ts';
import { Tensor, type Traced } from '../tracer/index.ts';
import { tieInLayers } from '../tracer/outline/outline.ts';
import { flatten, type FlatTree } from '../tracer/trees/flatten.ts';
import { OnnxError } from './errors.ts';

/** A traced model or function, whatever its arguments. */
export type AnyTraced = Traced<never, unknown>;

export interface Recording {
  /** From the arguments, then `captured`, to the results alone. */
  readonly graph: Graph;
  readonly inputPaths: readonly string[];
  /** For each input, whether it is a weight of a layer that was passed as an argument. */
  readonly isInLayer: readonly boolean[];
  /** A tensor that is returned twice has two. */
  readonly outputPaths: readonly string[];
  readonly captured: readonly Tensor[];
  /** The inputs of `graph` that the model assigns to. */
  readonly assigned: readonly Value[];
  readonly drawsRandomNumbers: boolean;
  /** Undefined unless it has named axes. */
  readonly demands: Demands | undefined;
}

/** Traces again in inference mode, at the traced shapes or at `shapes`. Named axes are tried `alsoAt` these. */
export function recordInference(
  caller: string,
  traced: AnyTraced,
  shapes?: readonly Shape[],
  alsoAt?: readonly Lengths[],
): Recording {
  const given = inputsAmong(argumentsOf(caller, traced));
  const args = given.wrap(
    given.leaves.map(({ dtype, shape }, i) =>
      Cell.filled({ dtype, shape: shapes?.[i] ?? shape }, 0),
    ),
  );
  const { graph, inputPaths, captured, conditions, wrap } = inferring(() =>
    traceChecked(traced.model as Traceable<never[], unknown>, args, undefined, alsoAt),
  );
  const { places } = flatten(wrap(graph.outputs.map((type) => Cell.filled(type, 0))));
  const ofLayers = new Set(
    given.places.flatMap((place) => (place.isInInstance ? [place.leaf] : [])),
  );
  const assigned = graph.aliases.map(({ input }) => graph.inputs[input]);
  return {
    graph: { ...graph, outputs: places.map(({ leaf }) => graph.outputs[leaf]), aliases: [] },
    inputPaths,
    isInLayer: given.leaves.map((_, i) => ofLayers.has(i)),
    outputPaths: places.map(({ path }) => path),
    captured: captured.map((cell) => (cell.owner as Tensor | undefined) ?? new Tensor(cell)),
    assigned,
    drawsRandomNumbers: assigned.length > 0 && allNodes(graph).some(({ op }) => op === 'threefry'),
    demands: demandsFor(graph, conditions),
  };
}

/** One example may stand for several inputs, so only a layer's weights are tied. */
export function inputsAmong(args: unknown[]): FlatTree<unknown[]> {
  return flatten(args, tieInLayers);
}

export function inputShapes({ graph, inputPaths }: Recording): Shape[] {
  return inputPaths.map((_, i) => graph.inputs[i].shape);
}

function argumentsOf(caller: string, traced: AnyTraced): unknown[] {
  const { model, placeholders } = Object(traced) as Partial<AnyTraced>;
  if (placeholders) return placeholders;
  if (typeof model === 'function' && model.length === 0) return [];
  throw new OnnxError(
    `${caller} needs a trace with the shapes of its inputs, such as trace(model, spec([1, 784])).`,
  );
}

export function allNodes(graph: Graph): Node[] {
  return graph.nodes.flatMap((node) => [node, ...node.regions.flatMap(allNodes)]);
}
