import { type CheckedGraph, withChecks } from '../compiler/checks.ts';
import { finish, type Work } from '../compiler/compiler.ts';
import type { Alias, Graph } from '../ir/graph.ts';
import type { Lengths } from '../ir/sizes/formula.ts';
import type { TensorType } from '../ir/types.ts';
import type { DeviceBuffer, Eventually, Executable } from '../runtime/backend.ts';
import { type Build, type BuildSettings, type Engine, isCpu } from './engine.ts';
import { after } from './eventually.ts';
import { account, forget, freeWith, type Resource } from './garbage.ts';
import { showCompiling } from './progress.ts';
import { enqueue, Queue } from './queue.ts';
import { inSlices } from './turns.ts';

/** A guess at what loaded code takes besides its buffers. */
const codeBytes = 256 * 1024;

/** Runs an executable in some way, such as with a profiler. */
export type RunMethod = (
  executable: Executable,
  inputs: readonly DeviceBuffer[],
  build: Build,
  lengths?: Lengths,
) => Eventually<DeviceBuffer[]>;

export interface RunOptions {
  readonly method?: RunMethod;
  /** Of the graph's named axes. */
  readonly lengths?: Lengths;
}

/** A graph for one device. It is compiled and loaded when first needed, and freed when dropped. */
export class Routine {
  readonly engine: Engine;
  readonly queue = new Queue();
  readonly outputs: readonly TensorType[];
  readonly aliases: readonly Alias[];
  /** About what the loaded code holds between runs. A CPU takes its arena anew for each. */
  heldBytes = codeBytes;
  /** Time spent so far on generating and loading code. */
  compileMs = 0;
  hasLaunched = false;
  private readonly errorFor: CheckedGraph['errorFor'] | undefined;
  private readonly work: Work<void>;
  private outcome: { readonly build: Build } | { readonly error: unknown } | undefined;
  private loading: Promise<Executable> | undefined;
  private loaded: Loaded | undefined;

  constructor(engine: Engine, graph: Graph, checksFinite: boolean, settings?: BuildSettings) {
    const checked = withChecks(graph, checksFinite);
    this.engine = engine;
    this.outputs = graph.outputs.map(({ dtype, shape }) => ({ dtype, shape }));
    this.aliases = graph.aliases;
    this.errorFor = checked?.errorFor;
    this.work = this.compile(engine.build(checked?.graph ?? graph, settings));
  }

  /** The generated code, unless that failed. Asking finishes it now. */
  get buildIfAny(): Build | undefined {
    finish(this.work);
    return 'build' in this.outcome! ? this.outcome.build : undefined;
  }

  get build(): Build {
    const build = this.buildIfAny;
    if (build) return build;
    throw (this.outcome as { error: unknown }).error;
  }

  /** The loaded code. What is left to generate is done in slices, outside every queue. */
  load(): Eventually<Executable> {
    if (this.loaded) return this.loaded.executable;
    if (this.loading) return this.loading;
    const loading = this.outcome
      ? this.loadBuild()
      : inSlices(this.work).then(() => this.loadBuild());
    if (!(loading instanceof Promise)) return loading;
    showCompiling(loading);
    return (this.loading = loading.finally(() => (this.loading = undefined)));
  }

  /** Job: a buffer for each output, as `Executable.run` gives them. */
  run(
    executable: Executable,
    inputs: readonly DeviceBuffer[],
    { method, lengths }: RunOptions = {},
  ): Eventually<DeviceBuffer[]> {
    const outputs = method
      ? method(executable, inputs, this.build, lengths)
      : executable.run(inputs, lengths);
    return this.errorFor ? after(outputs, (buffers) => this.passCheck(buffers)) : outputs;
  }

  /** Frees the code once the calls made so far have run. */
  dispose(): void {
    enqueue({ writes: [this.queue] }, () => {
      this.loaded?.free();
      this.loaded = undefined;
    });
  }

  private *compile(building: Work<Build>): Work<void> {
    try {
      while (!this.outcome) {
        const start = performance.now();
        const { done, value } = building.next();
        this.compileMs += performance.now() - start;
        if (done) this.outcome = { build: value };
        else yield;
      }
    } catch (error) {
      this.outcome = { error };
    }
  }

  private loadBuild(): Eventually<Executable> {
    const start = performance.now();
    const { build, engine } = this;
    const { constants = [], arenas = [] } = build.program ?? {};
    const held = [...constants.map(({ length }) => length), ...(isCpu(engine) ? [] : arenas)];
    this.heldBytes = held.reduce((sum, bytes) => sum + bytes, codeBytes);
    return after(build.load(), (executable) => {
      this.compileMs += performance.now() - start;
      this.loaded = new Loaded(executable, this.heldBytes);
      freeWith(this, this.loaded);
      return executable;
    });
  }

  private passCheck(buffers: DeviceBuffer[]): Eventually<DeviceBuffer[]> {
    const { backend } = this.engine;
    const verdict = buffers.pop()!;
    const bytes = backend.read(verdict);
    backend.free(verdict);
    return after(bytes, (bytes) => {
      const error = this.errorFor!(bytes);
      if (!error) return buffers;
      buffers.forEach((buffer, i) => {
        if (!this.aliases.some(({ output }) => output === i)) backend.free(buffer);
      });
      throw error;
    });
  }
}

class Loaded implements Resource {
  readonly executable: Executable;
  private bytes: number;

  constructor(executable: Executable, bytes: number) {
    this.executable = executable;
    this.bytes = bytes;
    account(bytes);
  }

  free(): void {
    if (this.bytes === 0) return;
    account(-this.bytes);
    this.bytes = 0;
    forget(this);
    this.executable.dispose();
  }
}
