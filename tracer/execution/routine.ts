import type { Alias, Graph } from '../../ir/graph.ts';
import type { TensorType } from '../../ir/types.ts';
import type { DeviceBuffer, Eventually, Executable } from '../../runtime/backend.ts';
import { isCpu, type Build, type Engine } from './engine.ts';
import { withFiniteCheck, type CheckedGraph } from './finite-check.ts';
import { account, forget, freeWith, type Resource } from './garbage.ts';
import { after, enqueue } from './queue.ts';

/** A guess at what loaded code takes besides its buffers. */
const codeBytes = 256 * 1024;

/** Runs an executable in some way, such as with a profiler. */
export type Runner = (
  executable: Executable,
  inputs: readonly DeviceBuffer[],
) => Eventually<DeviceBuffer[]>;

/** A graph compiled for one device. It is loaded when first needed, and freed when dropped. */
export class Routine {
  readonly engine: Engine;
  readonly build: Build;
  readonly outputs: readonly TensorType[];
  readonly aliases: readonly Alias[];
  readonly arenaBytes: number;
  /** Time spent so far on generating and loading code. */
  compileMs: number;
  private readonly errorFor: CheckedGraph['errorFor'] | undefined;
  private loaded: Loaded | undefined;

  constructor(engine: Engine, graph: Graph, checksFinite: boolean, tunes = false) {
    const start = performance.now();
    const checked = checksFinite ? withFiniteCheck(graph) : undefined;
    this.engine = engine;
    this.build = engine.build(checked?.graph ?? graph, tunes);
    this.outputs = graph.outputs.map(({ dtype, shape }) => ({ dtype, shape }));
    this.aliases = graph.aliases;
    this.arenaBytes = this.build.program?.arenas.reduce((sum, bytes) => sum + bytes, 0) ?? 0;
    this.errorFor = checked?.errorFor;
    this.compileMs = performance.now() - start;
  }

  /** About what the loaded code holds between runs. A CPU takes its arena anew for each. */
  get heldBytes(): number {
    const constants = this.build.program?.constants ?? [];
    const constantBytes = constants.reduce((sum, { length }) => sum + length, 0);
    return codeBytes + constantBytes + (isCpu(this.engine) ? 0 : this.arenaBytes);
  }

  /** Job: the loaded code. */
  load(): Eventually<Executable> {
    if (this.loaded) return this.loaded.executable;
    const start = performance.now();
    return after(this.build.load(), (executable) => {
      this.compileMs += performance.now() - start;
      this.loaded = new Loaded(executable, this.heldBytes);
      freeWith(this, this.loaded);
      return executable;
    });
  }

  /** Job: a buffer for each output, as `Executable.run` gives them. */
  run(inputs: readonly DeviceBuffer[], runner?: Runner): Eventually<DeviceBuffer[]> {
    const outputs = after(this.load(), (executable) =>
      runner ? runner(executable, inputs) : executable.run(inputs),
    );
    return this.errorFor ? after(outputs, (buffers) => this.passCheck(buffers)) : outputs;
  }

  /** Frees the code once the calls made so far have run. */
  dispose(): void {
    enqueue(() => {
      this.loaded?.free();
      this.loaded = undefined;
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
