import { describe } from '../../ir/describe.ts';
import { TraceError } from '../../ir/errors.ts';
import { type Graph, usersOf } from '../../ir/graph.ts';
import { inputAxesOf } from '../../ir/named.ts';
import { sizeAt } from '../../ir/sizes/axes.ts';
import { type Listener, listening } from '../../ir/sizes/demands.ts';
import type { Condition, Lengths } from '../../ir/sizes/formula.ts';
import { isStandIn, type Size } from '../../ir/sizes/polynomial.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Structure } from '../../runtime/stored/structure.ts';
import type { Cell } from '../cell.ts';
import { atUserLine } from '../errors.ts';
import { Outline } from '../outline/outline.ts';
import { untraced } from '../tracing/context.ts';
import { storedFields, watchContents } from '../tracing/fields.ts';
import type { Journal } from '../tracing/journal.ts';
import type { Recording } from '../tracing/record.ts';
import { type CallHook, Session } from '../tracing/trace.ts';
import { recordCall, standInFor } from '../transforms/call.ts';
import { flatten, isTensor } from '../trees/flatten.ts';
import { flattenArguments, signatureOf, traitsOf } from './signature.ts';
import { structureOf } from './structure.ts';

/** A function, or a layer whose `forward` is one. */
export type Traceable<Args extends unknown[], R> =
  ((...args: Args) => R) | { forward(...args: Args): R };

/** A function as traced for one signature, and for how things stood at the time. */
export interface Specialisation<R> {
  readonly key: string;
  readonly traits: readonly (readonly [path: string, trait: string])[];
  /** From (...arguments, ...captured) to (...results, ...new values of assigned inputs). */
  readonly graph: Graph;
  readonly captured: readonly Cell[];
  readonly hooks: readonly CallHook[];
  /** The inputs at which it matters if one tensor is passed under several names. */
  readonly sensitive: {
    readonly assigned: readonly number[];
    readonly differentiated: readonly number[];
  };
  /** What the lengths of named axes must satisfy. */
  readonly conditions: readonly Condition<Size>[];
  readonly checksFinite: boolean;
  readonly parameters: Structure;
  readonly inputPaths: string[];
  readonly traceMs: number;
  /** Whether tracing again now would give the same graph. */
  isCurrent(): boolean;
  /** With `lengths`, a size in the result becomes a number. */
  wrap(outputs: readonly Cell[], lengths?: Lengths): R;
}

export function checkTraceable(model: unknown): void {
  if (typeof model === 'function') return;
  if (typeof (model as { forward?: unknown } | undefined)?.forward === 'function') return;
  throw new TypeError(`trace: expected a function or a layer, but got ${describe(model)}.`);
}

/** For each tensor among the arguments: the first that is the same, or -1 if it is also closed over. */
export type Sharing = readonly number[];

export interface TraceSettings {
  readonly sharing?: Sharing;
  /** In place of the types of the tensors among the arguments. */
  readonly types?: readonly TensorType[];
  readonly journal?: Journal;
}

/** Traces `model` on stand-ins for the tensors of `args`. Nothing is computed or assigned. */
export function specialise<R>(
  model: Traceable<never[], R>,
  args: unknown[],
  settings: TraceSettings = {},
): Specialisation<R> {
  const session = new Session(true);
  const first = traceIn(session, model, args, settings);
  const stored = storedFields(session);
  if (stored.length === 0) return first;
  // Keeping a tensor in a field does harm only if the next call would read it, so try that call.
  try {
    return traceIn(new Session(true), model, args, { ...settings, journal: undefined });
  } catch (cause) {
    if (!(cause instanceof TraceError)) throw cause;
    for (const field of stored) field.restore();
    const names = [...new Set(stored.map(({ key }) => describe(key)))].join(', ');
    throw new TraceError(
      `The function keeps a tensor for its next call by setting the field ${names}, which ` +
        'compiled code cannot do. Make that tensor beforehand, and change it with `assign`.',
      { cause },
    );
  }
}

function traceIn<R>(
  session: Session,
  model: Traceable<never[], R>,
  args: unknown[],
  { sharing, types, journal }: TraceSettings,
): Specialisation<R> {
  session.journal = journal;
  const faults = new Map<Size, string>();
  const hear: Listener = (margin, fault) => {
    if (!faults.has(margin)) faults.set(margin, fault() + atUserLine());
  };
  return untraced(() => {
    const start = performance.now();
    const input = flattenArguments(args);
    const traits = traitsOf(input, types);
    let parameters!: Cell[];
    const call = listening(hear, () =>
      recordCall(
        input.cells.map((cell, i) => standInFor(cell, types?.[i].shape)),
        (standIns) => {
          parameters = standIns.map(({ cell }) => cell);
          const shared = sharing?.map((first, i) => standIns[first] ?? input.leaves[i]);
          const given = input.rebuild(shared ?? standIns) as never[];
          for (const { node } of input.sites) watchContents(node);
          if (typeof model === 'function') return model(...given);
          const { cells, paths } = flatten(model);
          cells.forEach((cell, i) => session.names.set(cell, paths[i]));
          return model.forward(...given);
        },
        { session, names: input.paths.map((path) => `arg${path}`) },
      ),
    );
    session.journal = undefined;
    const guards = [...session.guards.values()].map((guard) => guard());
    const { graph, captured } = withoutIdleCaptures(call);
    const inputs = [...parameters, ...captured];
    return {
      key: signatureOf(args).key(types),
      traits,
      graph,
      captured,
      sensitive: {
        assigned: graph.aliases.map(({ input }) => input),
        differentiated: [...inputs.keys()].filter((i) => session.differentiated.has(inputs[i])),
      },
      hooks: session.hooks,
      conditions: Array.from(faults, ([margin, fault]) => ({ margin, fault })),
      checksFinite: call.checksFinite,
      parameters: structureOf(input.root),
      inputPaths: input.paths,
      traceMs: performance.now() - start,
      isCurrent: currencyTest(session, guards),
      wrap:
        inputAxesOf(graph).length > 0 && call.result.sites.some(({ node }) => isStandIn(node))
          ? withSizesFixed(call.wrap)
          : call.wrap,
    };
  });
}

function withSizesFixed<R>(wrap: Specialisation<R>['wrap']): Specialisation<R>['wrap'] {
  return (outputs, lengths) => {
    if (!lengths) return wrap(outputs);
    const isLeaf = (value: unknown): value is unknown => isStandIn(value) || isTensor(value);
    const result = new Outline(wrap(outputs), isLeaf);
    return result.rebuild(
      result.leaves.map((leaf) => (isStandIn(leaf) ? sizeAt(leaf, lengths) : leaf)),
    );
  };
}

/** A tensor that was only cloned, such as a frozen weight's moments, need not reach the device. */
function withoutIdleCaptures({ graph, captured, aliases }: Recording): {
  graph: Graph;
  captured: Cell[];
} {
  const first = graph.inputs.length - captured.length;
  const assigned = aliases.map(({ input }) => graph.inputs[input]);
  const used = new Set([
    ...graph.inputs.slice(0, first),
    ...usersOf(graph).keys(),
    ...graph.outputs,
    ...assigned,
  ]);
  const inputs = graph.inputs.filter((input) => used.has(input));
  const positions = new Map(inputs.map((input, i) => [input, i]));
  return {
    graph: {
      ...graph,
      inputs,
      aliases: aliases.map(({ output }, i) => ({ output, input: positions.get(assigned[i])! })),
    },
    captured: captured.filter((_, i) => used.has(graph.inputs[first + i])),
  };
}

/** On its own, so that the closure does not keep the first call's arguments alive. */
function currencyTest(session: Session, guards: readonly (() => boolean)[]): () => boolean {
  return () => !session.isStale && guards.every((holds) => holds());
}
