import { minus } from './arithmetic.ts';
import type { Condition } from './formula.ts';
import { isAtMost, isBelow } from './order.ts';
import { isFixed, type Size } from './polynomial.ts';

/** Hears of each condition that holds at some lengths only. Its fault is worked out if wanted. */
export type Listener = (margin: Size, fault: () => string) => void;

/** Code that is loaded on demand may have its own copy of this module, and must be heard too. */
const shared = ((globalThis as Record<symbol, { listener?: Listener } | undefined>)[
  Symbol.for('tracefuse.demands')
] ??= {});

export function listening<R>(hear: Listener | undefined, work: () => R): R {
  const outer = shared.listener;
  shared.listener = hear;
  try {
    return work();
  } finally {
    shared.listener = outer;
  }
}

export function isListening(): boolean {
  return shared.listener !== undefined;
}

/** What `work` demands of the lengths, each once. */
export function demandsOf(work: () => void): Condition<Size>[] {
  const faults = new Map<Size, string>();
  listening((margin, fault) => faults.set(margin, faults.get(margin) ?? fault()), work);
  return Array.from(faults, ([margin, fault]) => ({ margin, fault }));
}

/** Puts `subject` before the fault of each condition that `work` adds. */
export function demandingAs<R>(subject: string, work: () => R): R {
  const outer = shared.listener;
  if (!outer) return work();
  const named = (fault: string): string =>
    fault.startsWith(`${subject}: `) ? fault : `${subject}: ${fault}`;
  return listening((margin, fault) => outer(margin, () => named(fault())), work);
}

/**
 * Throws `fault` if `x` is never at most `y`. Where that depends on named axes, it becomes a
 * condition that each call must meet.
 */
export function demandAtMost(x: Size, y: Size, fault: () => Error): void {
  if (isBelow(y, x)) throw fault();
  const { listener } = shared;
  if (!listener || (isFixed(x) && isFixed(y)) || isAtMost(x, y)) return;
  listener(minus(y, x), () => fault().message);
}

export function demandEqual(x: Size, y: Size, fault: () => Error): void {
  if (x === y) return;
  demandAtMost(x, y, fault);
  demandAtMost(y, x, fault);
}
