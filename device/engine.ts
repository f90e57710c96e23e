import { sourceOf, type Built } from '../compiler/built.ts';
import type { Compiler, Work } from '../compiler/compiler.ts';
import type { Graph } from '../ir/graph.ts';
import type { Program } from '../ir/program.ts';
import type { CpuSpec } from '../ir/target-spec.ts';
import type { Backend, BackendKind, Eventually, Executable } from '../runtime/backend.ts';
import { Queue } from './queue.ts';
import { countWhile } from './turns.ts';

export type DeviceKind = BackendKind | 'reference';

/** A device: its memory, its queue, and a way from a graph to something that runs. */
export interface Engine {
  readonly kind: DeviceKind;
  readonly backend: Omit<Backend, 'kind' | 'target' | 'load'>;
  readonly queue: Queue;
  /** The reference device generates no code, and has none. */
  readonly compiler?: Compiler;
  /** Replaces a baseline compiler, as a page's Wasm device opens with, by the optimising one. */
  upgrade(): Eventually<void>;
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

type Compile = (compiler: Compiler, graph: Graph) => Work<Built>;

export function engineFor(
  backend: Backend,
  compiler: Compiler,
  compile: Compile = (by, graph) => by.compile(graph),
): Engine {
  let fetching: Promise<void> | undefined;
  const fetchCompiler = async (): Promise<void> => {
    try {
      const { optimisingCompiler } = await import('../compiler/optimising.ts');
      compiler = optimisingCompiler(backend.target as CpuSpec);
    } catch (cause) {
      throw new Error(
        `Could not fetch tracefuse's optimising compiler (${cause}). Serve every script of the bundle, or bundle without code splitting.`,
        { cause },
      );
    } finally {
      fetching = undefined;
    }
  };
  return {
    kind: backend.kind,
    backend,
    queue: new Queue(),
    get compiler() {
      return compiler;
    },
    upgrade() {
      return compiler.isBaseline ? (fetching ??= countWhile(fetchCompiler())) : undefined;
    },
    *build(graph, { tune, precision } = {}) {
      let built = yield* compile(precision === 'bf16' ? compiler.inBf16() : compiler, graph);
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
