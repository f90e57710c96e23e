import { describe } from '../../ir/describe.ts';
import type { Graph } from '../../ir/graph.ts';
import type { Structure } from '../../runtime/stored/structure.ts';
import type { Cell } from '../cell.ts';
import { TraceError } from '../errors.ts';
import { untraced } from '../tracing/context.ts';
import { storedFields } from '../tracing/fields.ts';
import { Session, type CallHook } from '../tracing/trace.ts';
import { recordCall, standInFor } from '../transforms/call.ts';
import { flatten } from '../trees/flatten.ts';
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
  readonly checksFinite: boolean;
  readonly parameters: Structure;
  readonly inputPaths: string[];
  readonly traceMs: number;
  /** Whether tracing again now would give the same graph. */
  isCurrent(): boolean;
  wrap(outputs: readonly Cell[]): R;
}

export function checkTraceable(model: unknown): void {
  if (typeof model === 'function') return;
  if (typeof (model as { forward?: unknown } | undefined)?.forward === 'function') return;
  throw new TypeError(`trace: expected a function or a layer, but got ${describe(model)}.`);
}

/** Traces `model` on stand-ins for the tensors of `args`. Nothing is computed or assigned. */
export function specialise<R>(model: Traceable<never[], R>, args: unknown[]): Specialisation<R> {
  const session = new Session(true);
  const first = traceIn(session, model, args);
  const stored = storedFields(session);
  if (stored.length === 0) return first;
  // Keeping a tensor in a field does harm only if the next call would read it, so try that call.
  try {
    return traceIn(new Session(true), model, args);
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
): Specialisation<R> {
  return untraced(() => {
    const start = performance.now();
    const input = flattenArguments(args);
    const traits = traitsOf(input);
    const call = recordCall(
      input.cells.map((cell) => standInFor(cell)),
      (standIns) => {
        const given = input.rebuild(standIns) as never[];
        if (typeof model === 'function') return model(...given);
        const { cells, paths } = flatten(model);
        cells.forEach((cell, i) => session.names.set(cell, paths[i]));
        return model.forward(...given);
      },
      { session, names: input.paths.map((path) => `arg${path}`) },
    );
    const guards = [...session.guards.values()].map((guard) => guard());
    return {
      key: signatureOf(args).key,
      traits,
      graph: { ...call.graph, aliases: call.aliases },
      captured: call.captured,
      hooks: session.hooks,
      checksFinite: call.checksFinite,
      parameters: structureOf(input.root),
      inputPaths: input.paths,
      traceMs: performance.now() - start,
      isCurrent: currencyTest(session, guards),
      wrap: call.wrap,
    };
  });
}

/** On its own, so that the closure does not keep the first call's arguments alive. */
function currencyTest(session: Session, guards: readonly (() => boolean)[]): () => boolean {
  return () => !session.isStale && guards.every((holds) => holds());
}
