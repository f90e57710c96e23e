import type { Graph, Node } from '../../ir/graph.ts';
import type { Shape } from '../../ir/types.ts';
import { inferring } from '../../nn/mode.ts';
import type { Traced } from '../../tracer/index.ts';
import { recordingOf } from '../../tracer/internal.ts';
import { OnnxError } from './errors.ts';

/** A traced model or function, whatever its arguments. */
export type AnyTraced = Traced<never, unknown>;

export type Recording = ReturnType<typeof recordingOf>;

/** Traces again in inference mode, at the traced shapes or at `shapes`. */
export function recordInference(
  caller: string,
  traced: AnyTraced,
  shapes?: readonly Shape[],
): Recording {
  if (!traced?.specs) {
    throw new OnnxError(
      `${caller} needs a trace with the shapes of its inputs, such as trace(model, spec([1, 784])).`,
    );
  }
  return inferring(() => recordingOf(traced, shapes));
}

export function allNodes(graph: Graph): Node[] {
  return graph.nodes.flatMap((node) => [node, ...node.regions.flatMap(allNodes)]);
}

export function drawsRandomNumbers(graph: Graph): boolean {
  return graph.aliases.length > 0 && allNodes(graph).some(({ op }) => op === 'threefry');
}
