import type { Graph } from '../../ir/graph.ts';
import type { Program } from '../../ir/program.ts';
import type { Target } from '../../ir/target.ts';
import type { Backend, Eventually, Executable } from '../../runtime/backend.ts';

export type DeviceKind = Backend['kind'] | 'reference';

/** A device as the tracer sees it: memory, and a way from a graph to something that runs. */
export interface Engine {
  readonly kind: DeviceKind;
  readonly backend: Omit<Backend, 'kind' | 'target' | 'load'>;
  /** The reference device generates no code, and has none. */
  readonly target?: Target;
  /** With `tunes`, loading first times the candidates for each kernel. */
  build(graph: Graph, tunes?: boolean): Build;
}

export interface Build {
  /** The reference device runs the graph as it is, and has no program. */
  readonly program?: Program;
  source(): string;
  load(): Eventually<Executable>;
}

/** Whether it is a GPU that has gone away, with all its memory. */
export function isLost({ backend }: Engine): boolean {
  return 'isLost' in backend && backend.isLost === true;
}

export function isCpu(engine: Engine): boolean {
  return engine.kind !== 'webgpu';
}
