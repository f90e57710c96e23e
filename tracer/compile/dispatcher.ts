import type { Engine } from '../../device/engine.ts';
import { observeFailure } from '../../device/eventually.ts';
import { Launch } from '../../device/launch.ts';
import { Routine, type RunMethod } from '../../device/routine.ts';
import { RoutineCache } from '../../device/routine-cache.ts';
import { Variable } from '../../device/variable.ts';
import type { Graph, Pass } from '../../ir/graph.ts';
import type { Eventually } from '../../runtime/backend.ts';
import { Cell, resultCells } from '../cell.ts';
import { extendMessage, locate } from '../errors.ts';
import type { CallHook } from '../tracing/trace.ts';
import { sharingAmong } from './sharing.ts';
import { checkFits, signatureOf } from './signature.ts';
import { specialise, type Sharing, type Specialisation, type Traceable } from './specialise.ts';

const maxVariants = 128;
/** Variants for one signature differ in modes, frozen weights and the like. */
const maxVariantsOfSignature = 8;
const tracesBeforeWarning = 10;

export interface Variant<R> {
  readonly trace: Specialisation<R>;
  /** The trace's graph after the user's passes. */
  readonly graph: Graph;
  readonly routine: Routine;
}

export interface DispatcherOptions<R> {
  readonly model: Traceable<never[], R>;
  /** The arguments that calls must fit, if there were specs. */
  readonly placeholders: unknown[] | undefined;
  /** The user's passes, as one. */
  readonly rewrite: Pass;
  readonly tune: boolean;
  engineFor(graph: Graph): Engine;
}

/** Sends each call to the program for its signature, tracing and compiling one where there is none. */
export class Dispatcher<R> {
  /** The variant that was called or compiled last. */
  latest: Variant<R> | undefined;
  traces = 0;
  private readonly options: DispatcherOptions<R>;
  private readonly variants = new RoutineCache<string, Variant<R>>(maxVariants);
  private isDisposed = false;

  constructor(options: DispatcherOptions<R>) {
    this.options = options;
  }

  /** Queues a call. Nothing has changed if this throws. */
  call(args: unknown[], method?: RunMethod): { result: R; done: Eventually<void> } {
    if (this.isDisposed) {
      throw new Error('This compiled function was disposed. Compile it again to call it.');
    }
    const { key, cells } = signatureOf(args);
    const general = this.find(key) ?? this.add(this.traceFor(args));
    const sharing = sharingAmong(cells, general.trace);
    const { trace, routine } = sharing ? this.sharedVariant(key, args, cells, sharing) : general;
    // What is serialized must take any arguments, so it is never the shared variant.
    this.latest = general;
    const inputs = cells.concat(trace.captured);
    const variables = inputs.map((cell) => cell.variable);
    const options = { home: routine.engine, firstMoved: cells.length, mayWait: true, method };
    let outputs!: readonly Variable[];
    const done = withHooks(trace.hooks, () => {
      const launch = new Launch(routine, variables, options);
      outputs = launch.outputs;
      return launch.done;
    });
    return { result: trace.wrap(resultCells(outputs, inputs, routine.aliases)), done };
  }

  add(trace: Specialisation<R>, key = trace.key): Variant<R> {
    const graph = this.options.rewrite(trace.graph);
    const { engineFor, tune } = this.options;
    const routine = new Routine(engineFor(graph), graph, trace.checksFinite, tune);
    if (++this.traces === tracesBeforeWarning) console.warn(this.warning(trace));
    const slots = slotsFor(key);
    const slot = slots.find((key) => !this.variants.get(key)) ?? slots[this.traces % slots.length];
    this.variants.delete(slot);
    return (this.latest = this.variants.add(slot, { trace, graph, routine }));
  }

  /** The latest variant, unless a mode or the like has changed since. With specs, it is renewed. */
  current(): Variant<R> | undefined {
    const { latest, options } = this;
    if (latest?.trace.isCurrent()) return latest;
    return options.placeholders && this.add(this.traceFor(options.placeholders));
  }

  dispose(): void {
    this.isDisposed = true;
    this.variants.clear();
  }

  private find(key: string): Variant<R> | undefined {
    const { latest } = this;
    if (latest?.trace.key === key && latest.trace.isCurrent()) return latest;
    for (const slot of slotsFor(key)) {
      const variant = this.variants.get(slot);
      if (variant?.trace.isCurrent()) return variant;
    }
    return undefined;
  }

  private sharedVariant(key: string, args: unknown[], cells: Cell[], sharing: Sharing): Variant<R> {
    const own = `${key} sharing ${sharing.map((first, i) => (first < 0 ? `#${cells[i].serial}` : first))}`;
    return this.find(own) ?? this.add(this.traceFor(args, sharing), own);
  }

  private traceFor(args: unknown[], sharing?: Sharing): Specialisation<R> {
    const { model, placeholders } = this.options;
    try {
      if (placeholders) checkFits(placeholders, args);
      return specialise(model, args, sharing);
    } catch (error) {
      const plain = args.findIndex((arg) => typeof [arg].flat(Infinity)[0] === 'number');
      if (error instanceof TypeError && /is not a function/.test(error.message) && plain >= 0) {
        extendMessage(error, `. Argument ${plain} is plain JavaScript; is tensor(...) missing?`);
      }
      throw locate(error);
    }
  }

  private warning({ traits }: Specialisation<R>): string {
    const before = new Map(this.latest?.trace.traits);
    const [path, trait] = traits.find(([at, now]) => before.get(at) !== now) ?? [];
    const cause =
      path === undefined
        ? 'something that it closes over keeps changing: a mode, a frozen weight, or a field ' +
          'that is replaced. Change tensors with assign'
        : `${path ? `argument ${path}` : 'the list of arguments'} keeps changing, last from ` +
          `${before.get(path) ?? 'nothing'} to ${trait}. Pass numbers as tensors, and pad to a few shapes`;
    return `tracefuse: a function has been recompiled ${this.traces} times, because ${cause}.`;
  }
}

function slotsFor(key: string): string[] {
  return Array.from({ length: maxVariantsOfSignature }, (_, slot) => `${slot} ${key}`);
}

/** Runs the hooks and then the call, and undoes those that ran if anything fails. */
function withHooks(hooks: readonly CallHook[], call: () => Eventually<void>): Eventually<void> {
  let ran = 0;
  return observeFailure(
    () => {
      for (; ran < hooks.length; ran++) hooks[ran].run();
      return call();
    },
    () => hooks.slice(0, ran).forEach((hook) => hook.undo?.()),
  );
}
