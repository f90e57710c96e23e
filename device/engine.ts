import { sourceOf, type Built } from '../compiler/built.ts';
import type { Compiler, Work } from '../compiler/compiler.ts';
import { compileOrRecall, type ProgramStore } from '../compiler/program-cache.ts';
import type { Graph } from '../ir/graph.ts';
import type { Program } from '../ir/program.ts';
import type { Backend, BackendKind, Eventually, Executable } from '../runtime/backend.ts';
import { Queue } from './queue.ts';

export type DeviceKind = BackendKind | 'reference';

/** A device: its memory, its queue, and a way from a graph to something that runs. */
export interface Engine {
  readonly kind: DeviceKind;
  readonly backend: Omit<Backend, 'kind' | 'target' | 'load'>;
  readonly queue: Queue;
  /** The reference device generates no code, and has none. */
  readonly compiler?: Compiler;
  build(graph: Graph, settings?: BuildSettings): Work<Build>;
}

export interface BuildSettings {
  /** Whether loading first times the candidates for each kernel. */
  readonly tune?: boolean;
  readonly precision?: 'f32' | 'bf16';
}

export interface Build {
  /** The reference device runs the graph as it is, and has no program. */
  readonly program?: Program;
  source(): string;
  load(): Eventually<Executable>;
}

export function engineFor(backend: Backend, compiler: Compiler, store?: ProgramStore): Engine {
  return {
    kind: backend.kind,
    backend,
    queue: new Queue(),
    compiler,
    *build(graph, { tune, precision } = {}) {
      let built: Built = yield* compileOrRecall(
        precision === 'bf16' ? compiler.inBf16() : compiler,
        graph,
        store,
      );
      const loadTuned = async (): Promise<Executable> => {
        const { tuned } = await import('./tuning.ts');
        built = { program: await tuned(built, backend) };
        return backend.load(built.program);
      };
      return {
        get program() {
          return built.program;
        },
        source: () => sourceOf(built),
        load: tune && backend.kind === 'webgpu' ? loadTuned : () => backend.load(built.program),
      };
    },
  };
}

/** Whether it is a GPU that has gone away, with all its memory. */
export function isLost({ backend }: Engine): boolean {
  return 'isLost' in backend && backend.isLost === true;
}

export function isCpu(engine: Engine): boolean {
  return engine.kind !== 'webgpu';
}
