import type { Graph, Node, Value } from '../../ir/graph.ts';
import type { Shape } from '../../ir/types.ts';
import { inferring } from '../../nn/mode.ts';
import { flattenArguments } from '../../tracer/compile/signature.ts';
import { specialise, type Traceable } from '../../tracer/compile/specialise.ts';
import { Tensor, zeros, type Traced } from '../../tracer/index.ts';
import { flatten } from '../../tracer/internal.ts';
import { OnnxError } from './errors.ts';

/** A traced model or function, whatever its arguments. */
export type AnyTraced = Traced<never, unknown>;

export interface Recording {
  /** From the arguments, then `captured`, to the results alone. */
  readonly graph: Graph;
  readonly inputPaths: readonly string[];
  /** A tensor that is returned twice has two. */
  readonly outputPaths: readonly string[];
  readonly captured: readonly Tensor[];
  /** The inputs of `graph` that the model assigns to. */
  readonly assigned: readonly Value[];
  readonly drawsRandomNumbers: boolean;
}

/** Traces again in inference mode, at the traced shapes or at `shapes`. */
export function recordInference(
  caller: string,
  traced: AnyTraced,
  shapes?: readonly Shape[],
): Recording {
  const given = flattenArguments(argumentsOf(caller, traced));
  const args = given.wrap(given.leaves.map((x, i) => zeros(shapes?.[i] ?? x.shape, x.dtype).cell));
  const { graph, inputPaths, captured, wrap } = inferring(() =>
    specialise(traced.model as Traceable<never[], unknown>, args),
  );
  const { places } = flatten(
    wrap(graph.outputs.map(({ shape, dtype }) => zeros(shape, dtype).cell)),
  );
  const assigned = graph.aliases.map(({ input }) => graph.inputs[input]);
  return {
    graph: { ...graph, outputs: places.map(({ leaf }) => graph.outputs[leaf]), aliases: [] },
    inputPaths,
    outputPaths: places.map(({ path }) => path),
    captured: captured.map((cell) => (cell.owner as Tensor | undefined) ?? new Tensor(cell)),
    assigned,
    drawsRandomNumbers: assigned.length > 0 && allNodes(graph).some(({ op }) => op === 'threefry'),
  };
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
