import type { Graph, Pass } from '../../ir/graph.ts';
import type { HostArray } from '../../ir/types.ts';
import type { Eventually } from '../../runtime/backend.ts';
import { extendMessage, locate } from '../errors.ts';
import { Cell } from '../execution/cell.ts';
import type { Engine } from '../execution/engine.ts';
import { Launch } from '../execution/launch.ts';
import { RoutineCache } from '../execution/routine-cache.ts';
import { Routine, type Runner } from '../execution/routine.ts';
import { checkAssignedOnce } from '../tracing/apply.ts';
import type { Feed } from '../tracing/trace.ts';
import { checkFits, signatureOf } from './signature.ts';
import { specialise, type Specialisation, type Traceable } from './specialise.ts';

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
  call(args: unknown[], runner?: Runner): { result: R; done: Eventually<void> } {
    if (this.isDisposed) {
      throw new Error('This compiled function was disposed. Compile it again to call it.');
    }
    const { key, cells } = signatureOf(args);
    const { trace, routine } = (this.latest = this.find(key) ?? this.add(this.traceFor(args)));
    const inputs = cells.concat(trace.captured);
    if (routine.aliases.some(({ input }) => input < cells.length)) {
      checkAssignedOnce('call', inputs, routine.aliases);
    }
    if (trace.feeds.length > 0) refresh(trace.feeds, inputs);
    const options = { home: routine.engine, firstMoved: cells.length, mayWait: true, runner };
    const { outputs, done } = new Launch(routine, inputs, options);
    return { result: trace.wrap(outputs), done };
  }

  add(trace: Specialisation<R>): Variant<R> {
    const graph = this.options.rewrite(trace.graph);
    const { engineFor, tune } = this.options;
    const routine = new Routine(engineFor(graph), graph, trace.checksFinite, tune);
    if (++this.traces === tracesBeforeWarning) console.warn(this.warning(trace));
    const slots = slotsFor(trace.key);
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

  private traceFor(args: unknown[]): Specialisation<R> {
    const { model, placeholders } = this.options;
    try {
      if (placeholders) checkFits(placeholders, args);
      return specialise(model, args);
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

const lastSupplied = new WeakMap<Feed, HostArray>();

function refresh(feeds: readonly Feed[], inputs: readonly Cell[]): void {
  // Suppliers advance schedules, so a call that will be refused must not reach them.
  for (const cell of inputs) void cell.storage;
  for (const feed of feeds) {
    const data = feed.supply();
    if (lastSupplied.get(feed) === data) continue;
    lastSupplied.set(feed, data);
    const value = Cell.of(feed.cell, data.slice());
    feed.cell.assign(value);
    value.dispose();
  }
}
