import { collectIfDue } from '../../device/garbage.ts';
import { enqueue } from '../../device/queue.ts';
import type { RunMethod } from '../../device/routine.ts';
import { giveWay } from '../../device/turns.ts';
import { TraceError } from '../../ir/errors.ts';
import { fixProgram, noLengths } from '../../ir/fixed-program.ts';
import type { Pass } from '../../ir/graph.ts';
import type { FixedProgram } from '../../ir/program.ts';
import { Cell } from '../cell.ts';
import { type Device, deviceFor } from '../devices/device.ts';
import type { DeviceChoice } from '../devices/selection.ts';
import { locate } from '../errors.ts';
import { readData } from '../tensor/reading.ts';
import { isTracing } from '../tracing/context.ts';
import { flatten } from '../trees/flatten.ts';
import type { Dispatcher, Variant } from './dispatcher.ts';
import { dispatchesOf } from './dispatches.ts';
import type { Profile } from './profile.ts';
import type { SerializeOptions } from './serialize.ts';
import { placeholdersFor } from './spec.ts';
import { structureOf } from './structure.ts';

export interface CompileOptions {
  /** Unless given: what TRACEFUSE_DEVICE or package.json prefers, or else 'auto'. */
  readonly device?: DeviceChoice;
  /** Run in order on each traced graph, before the compiler's own, and verified after each. */
  readonly passes?: readonly Pass[];
  /** Times candidate tiles for each matmul and convolution, and remembers the fastest. WebGPU only. */
  readonly tune?: boolean;
  /**
   * `'bf16'` lets large matmuls round their operands to it, where the processor has dot products of
   * them. Sums and stored weights stay as they are.
   */
  readonly precision?: 'f32' | 'bf16';
}

/** All but `traces` are for the signature that was called last, and are 0 until there is one. */
export interface CompileStats {
  /** Kernels that a call launches, counting those in a loop once. */
  readonly kernels: number;
  /** Memory for a call's temporaries; with named axes, for the last call's. */
  readonly arenaBytes: number;
  readonly compileMs: number;
  /** How many times the function has been traced and compiled. */
  readonly traces: number;
}

/** A compiled function. Calls that share a tensor take effect in the order made, awaited or not. */
export interface Compiled<Args extends unknown[] = never[], R = unknown> extends Disposable {
  (...args: Args): Promise<R>;
  readonly stats: CompileStats;
  readonly device: Device;
  /** The generated code for the signature that was called last. */
  source(): string;
  /**
   * Compiles for these specs or examples without calling. Later calls that fit specs with named axes
   * all use that one program.
   */
  warm(...specsOrExamples: unknown[]): Promise<void>;
  /** Makes one real call, timing each kernel, and prints the table. */
  profile(...args: Args): Promise<Profile>;
  /** The code for the signature called last, with the weights as they are now, for `loadProgram`. */
  serialize(options?: SerializeOptions): Promise<Uint8Array>;
  /** Frees the code once the calls made so far have run. */
  dispose(): void;
}

export function compiledFunction<Args extends unknown[], R>(
  dispatcher: Dispatcher<R>,
  device: Device,
): Compiled<Args, R> {
  const run = async (args: Args, method?: RunMethod): Promise<R> => {
    const { result, done } = dispatcher.call(args, method);
    if (done) await done;
    const pause = giveWay();
    if (pause) await pause;
    return result;
  };
  const call = (...args: Args): Promise<R> => {
    if (!isTracing()) return run(args);
    throw locate(
      new TraceError('A compiled function cannot be called while tracing. Call the original one.'),
    );
  };
  const members: Pick<Compiled<Args, R>, keyof Compiled> = {
    get stats() {
      return statsOf(dispatcher);
    },
    get device() {
      return dispatcher.latest ? deviceFor(dispatcher.latest.routine.engine) : device;
    },
    source: () => latestOf(dispatcher, 'source').routine.build.source(),
    warm: async (...specsOrExamples) =>
      loaded(dispatcher.prepare(placeholdersFor(specsOrExamples))),
    async profile(...args) {
      let times: readonly number[] = [];
      let program: FixedProgram | undefined;
      await run(args, async (executable, inputs, build, lengths = noLengths) => {
        program = build.program && fixProgram(build.program, lengths);
        const { outputs, milliseconds } = await executable.profile(inputs, lengths);
        times = milliseconds;
        return outputs;
      });
      const { Profile } = await import('./profile.ts');
      const profile = new Profile(program, times);
      console.log(profile.toString());
      return profile;
    },
    async serialize(options = {}) {
      const variant = dispatcher.current();
      if (variant) {
        for (const hook of variant.trace.hooks) hook.beforeStoring?.();
        // Read before anything is awaited, so that calls made after this one are left out.
        const values = await Promise.all(
          variant.trace.captured.map(async (cell) => readData(cell)),
        );
        const blanks = variant.routine.outputs.map((type) => Cell.filled(type, 0));
        const result = structureOf(flatten(variant.trace.wrap(blanks)).root);
        return (await import('./serialize.ts')).serialize(variant, values, result, options);
      }
      throw new Error(
        'serialize: nothing is compiled for the model as it is now. Call the function first, or give trace specs.',
      );
    },
    dispose: () => dispatcher.dispose(),
    [Symbol.dispose]: () => dispatcher.dispose(),
  };
  return Object.defineProperties(call, Object.getOwnPropertyDescriptors(members)) as Compiled<
    Args,
    R
  >;
}

export async function loaded({ routine }: Variant<unknown>): Promise<void> {
  await collectIfDue();
  const ready = routine.load();
  await enqueue({ reads: [routine.queue], ready }, () => ready);
}

function statsOf({ latest, lengths, traces }: Dispatcher<unknown>): CompileStats {
  if (!latest) return { kernels: 0, arenaBytes: 0, compileMs: 0, traces };
  const { trace, routine } = latest;
  const general = routine.buildIfAny?.program;
  const program = general && fixProgram(general, lengths ?? noLengths);
  return {
    kernels: dispatchesOf(program).length,
    arenaBytes: program?.arenas.reduce((sum, bytes) => sum + bytes, 0) ?? 0,
    compileMs: trace.traceMs + routine.compileMs,
    traces,
  };
}

function latestOf<R>({ latest }: Dispatcher<R>, name: string): Variant<R> {
  if (latest) return latest;
  throw new Error(
    `${name}: nothing is compiled yet. Call the function first, or give trace specs.`,
  );
}
