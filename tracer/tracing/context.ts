import type { Origin } from '../../ir/graph.ts';
import { locate } from '../errors.ts';
import type { CallHook, Guard, Trace } from './trace.ts';

let innermost: Trace | undefined;
let origin: Origin | undefined;

export function currentTrace(): Trace | undefined {
  return innermost;
}

/** Runs `f` with ops going to `trace`, or running at once if there is none. */
export function withTrace<R>(trace: Trace | undefined, f: () => R): R {
  const outer = innermost;
  innermost = trace;
  try {
    return f();
  } catch (error) {
    throw locate(error);
  } finally {
    innermost = outer;
  }
}

/** Runs `f` outside every trace. */
export function untraced<R>(f: () => R): R {
  return withTrace(undefined, f);
}

export function isTracing(): boolean {
  return innermost !== undefined;
}

export function isDifferentiating(): boolean {
  return innermost?.isDerivative ?? false;
}

/** Has compiled code run `hook` at each call. Anywhere else it runs now. */
export function onEachCall(hook: CallHook): void {
  if (innermost?.session.isKept) innermost.session.hooks.push(hook);
  else hook.run();
}

/** Has compiled code check `guard` before each call. `subject` tells guards apart. */
export function addGuard(subject: unknown, guard: Guard): void {
  if (innermost?.session.isKept) innermost.session.guards.set(subject, guard);
}

/** Returns `read()`. Compiled code that was traced through here is used only while that holds. */
export function watch<T>(read: () => T, subject: unknown = read): T {
  addGuard(subject, () => {
    const value = read();
    return () => Object.is(read(), value);
  });
  return read();
}

/** Runs library code that takes other steps for a named axis than for a fixed one, to the same end. */
export function sizeDependent<R>(f: () => R): R {
  const journal = innermost?.session.journal;
  return journal ? journal.paused(f) : f();
}

export function currentOrigin(): Origin | undefined {
  return origin;
}

export function currentLayer(): string | undefined {
  return origin?.layer;
}

/** Credits what `f` does to the layer at `path`, in graphs, profiles and errors. */
export function withLayer<R>(path: string, f: () => R): R {
  const outer = origin;
  origin = { layer: path };
  try {
    return f();
  } catch (error) {
    throw locate(error);
  } finally {
    origin = outer;
  }
}
