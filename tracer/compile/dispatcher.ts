import type { Engine, BuildSettings } from '../../device/engine.ts';
import { observeFailure } from '../../device/eventually.ts';
import { Launch } from '../../device/launch.ts';
import { RoutineCache } from '../../device/routine-cache.ts';
import { Routine, type RunMethod } from '../../device/routine.ts';
import { Variable } from '../../device/variable.ts';
import type { Graph, Pass } from '../../ir/graph.ts';
import { conditionsOf, inputAxesOf } from '../../ir/named.ts';
import { lengthsNear } from '../../ir/sizes/axes.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import { checkLengths, type Demands } from '../../ir/sizes/lengths.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Eventually } from '../../runtime/backend.ts';
import { Cell, resultCells } from '../cell.ts';
import { extendMessage, locate } from '../errors.ts';
import type { CallHook } from '../tracing/trace.ts';
import { demandsFor, leastLengths, traceChecked } from './generalise.ts';
import { Pattern } from './pattern.ts';
import { causeOfRecompiling } from './recompiling.ts';
import { sharingAmong } from './sharing.ts';
import { checkFits, type Signature, signatureOf } from './signature.ts';
import {
  type Sharing,
  type Specialisation,
  specialise,
  type Traceable,
  type TraceSettings,
} from './specialise.ts';

const maxVariants = 128;
/** Variants for one signature differ in modes, frozen weights and the like. */
const maxVariantsOfSignature = 8;
const tracesBeforeWarning = 10;

export interface Variant<R> {
  readonly trace: Specialisation<R>;
  /** The trace's graph after the user's passes. */
  readonly graph: Graph;
  readonly routine: Routine;
  /** Undefined unless it has named axes. */
  readonly demands: Demands | undefined;
}

export interface DispatcherOptions<R> {
  readonly model: Traceable<never[], R>;
  /** The arguments that calls must fit, if there were specs. */
  readonly placeholders: unknown[] | undefined;
  /** The user's passes, as one. */
  readonly rewrite: Pass;
  readonly settings: BuildSettings;
  engineFor(graph: Graph): Engine;
}

/** Sends each call to the program for its signature, tracing and compiling one where there is none. */
export class Dispatcher<R> {
  /** The variant that was called or compiled last. */
  latest: Variant<R> | undefined;
  /** Of its named axes in that call, or the least that it takes. */
  lengths: Lengths | undefined;
  traces = 0;
  /** The specs with named axes that it was given or warmed with, the newest first. */
  private readonly patterns: Pattern[] = [];
  private readonly options: DispatcherOptions<R>;
  private readonly variants = new RoutineCache<string, Variant<R>>(maxVariants);
  /** Signatures with named axes that could not be traced, and so get a program for each shape. */
  private readonly refused = new Set<string>();
  private isDisposed = false;

  constructor(options: DispatcherOptions<R>) {
    this.options = options;
    const pattern = options.placeholders && Pattern.of(options.placeholders);
    if (pattern) this.patterns.push(pattern);
  }

  /** Queues a call. Nothing has changed if this throws. */
  call(args: unknown[], method?: RunMethod): { result: R; done: Eventually<void> } {
    const signature = signatureOf(args);
    const { cells } = signature;
    const { variant: general, lengths } = this.resolve(args, signature);
    const sharing = sharingAmong(cells, general.trace);
    const { trace, routine } = sharing
      ? this.sharedVariant(signature.key(), args, cells, sharing)
      : general;
    // What is serialized must take any arguments, so it is never the shared variant.
    this.latest = general;
    this.lengths = lengths;
    const inputs = cells.concat(trace.captured);
    const variables = inputs.map((cell) => cell.variable);
    const options = {
      home: routine.engine,
      firstMoved: cells.length,
      mayWait: true,
      method,
      lengths: sharing ? undefined : lengths,
    };
    let outputs!: readonly Variable[];
    const done = withHooks(trace.hooks, () => {
      const launch = new Launch(routine, variables, options);
      outputs = launch.outputs;
      return launch.done;
    });
    return { result: trace.wrap(resultCells(outputs, inputs, routine.aliases), lengths), done };
  }

  /** The variant for arguments like these, which may have named axes. */
  prepare(placeholders: unknown[]): Variant<R> {
    const { placeholders: own } = this.options;
    const pattern = Pattern.of(placeholders);
    const signature = signatureOf(placeholders);
    if (!pattern) return this.resolve(placeholders, signature).variant;
    this.checkOpen();
    if (own) {
      checkFits(own, placeholders);
      return this.find(signatureOf(own).key()) ?? this.add(this.traceFor(own));
    }
    const variant = this.find(signature.key()) ?? this.add(this.traceFor(placeholders));
    this.patterns.unshift(pattern);
    return variant;
  }

  add(trace: Specialisation<R>, key = trace.key): Variant<R> {
    const graph = this.options.rewrite(trace.graph);
    const { engineFor, settings } = this.options;
    const routine = new Routine(engineFor(graph), graph, trace.checksFinite, settings);
    if (++this.traces === tracesBeforeWarning) {
      const traces = [...this.variants.values().map((variant) => variant.trace), trace];
      console.warn(
        `tracefuse: a function has been recompiled ${this.traces} times, because ${causeOfRecompiling(traces)}.`,
      );
    }
    const added =
      graph === trace.graph || inputAxesOf(graph).length === 0 ? [] : conditionsOf(graph);
    const demands = demandsFor(graph, [...trace.conditions, ...added]);
    this.lengths = demands && (leastLengths(demands) ?? lengthsNear(demands.axes));
    const slots = slotsFor(key);
    const slot = slots.find((key) => !this.variants.get(key)) ?? slots[this.traces % slots.length];
    this.variants.delete(slot);
    return (this.latest = this.variants.add(slot, { trace, graph, routine, demands }));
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

  private checkOpen(): void {
    if (this.isDisposed)
      throw new Error('This compiled function was disposed. Compile it again to call it.');
  }

  private resolve(
    args: unknown[],
    signature: Signature,
  ): { variant: Variant<R>; lengths?: Lengths } {
    this.checkOpen();
    for (const pattern of this.patterns) {
      try {
        const { types, lengths } = pattern.fit(signature) ?? {};
        if (!lengths) continue;
        const key = signature.key(types);
        if (this.refused.has(key)) continue;
        const variant = this.find(key) ?? this.addNamed(key, args, types);
        if (variant.demands) checkLengths(variant.demands, lengths);
        return { variant, lengths };
      } catch (error) {
        // Without specs of its own, a function still takes what it was not warmed for.
        if (this.options.placeholders) throw error;
      }
    }
    return { variant: this.find(signature.key()) ?? this.add(this.traceFor(args)) };
  }

  private addNamed(key: string, args: unknown[], types?: readonly TensorType[]): Variant<R> {
    if (!this.options.placeholders) this.refused.add(key);
    const variant = this.add(this.traceFor(args, { types }));
    this.refused.delete(key);
    return variant;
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
    return this.find(own) ?? this.add(this.traceFor(args, { sharing }), own);
  }

  private traceFor(args: unknown[], { sharing, types }: TraceSettings = {}): Specialisation<R> {
    const { model, placeholders } = this.options;
    try {
      if (placeholders) checkFits(placeholders, args);
      return sharing ? specialise(model, args, { sharing }) : traceChecked(model, args, types);
    } catch (error) {
      const plain = args.findIndex((arg) => typeof [arg].flat(Infinity)[0] === 'number');
      if (error instanceof TypeError && /is not a function/.test(error.message) && plain >= 0) {
        extendMessage(error, `. Argument ${plain} is plain JavaScript; is tensor(...) missing?`);
      }
      throw locate(error);
    }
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
