import { ShapeError, Tensor, treeMap } from '../../tracer/index.ts';
import { childrenOf, formatType, sameShape } from '../../tracer/internal.ts';

/** A tensor and the value that it is to take. */
export type Write = readonly [target: Tensor, value: Tensor];

/** Copies a state and unties it, as `init` may give the weight itself or one tensor twice. */
export function ownState(state: unknown): unknown {
  if (state instanceof Tensor) return state.clone();
  if (Array.isArray(state)) return state.map(ownState);
  if (state instanceof Map) return new Map([...state].map(([key, each]) => [key, ownState(each)]));
  if (typeof state !== 'object' || state === null) return state;
  if (Object.getPrototypeOf(state) !== Object.prototype) return treeMap((t) => t.clone(), state);
  return Object.fromEntries(Object.entries(state).map(([key, each]) => [key, ownState(each)]));
}

/** Pairs each tensor of a rule's state with its next value. */
export function stateWrites(rule: string, state: unknown, next: unknown, path = 'state'): Write[] {
  if (state instanceof Tensor && next instanceof Tensor) {
    if (sameShape(state.shape, next.shape)) return [[state, next.cast(state.dtype)]];
    throw new ShapeError(
      `${rule}: init made ${path} ${formatType(state)}, but apply gave ${formatType(next)}.`,
    );
  }
  const children = childrenOf(state);
  const nextChildren = new Map(childrenOf(next));
  if (children && children.length === nextChildren.size) {
    return children.flatMap(([key, child]) =>
      stateWrites(rule, child, nextChildren.get(key), `${path}.${key}`),
    );
  }
  if (Object.is(state ?? null, next ?? null)) return [];
  throw new TypeError(
    typeof state === 'number'
      ? `${rule}: apply changed the number ${path}, which a compiled step would never see. ` +
          "Keep it in a tensor, or take `step` from apply's fourth argument."
      : `${rule}: apply gave ${path} another form than init did. It must return [state, update].`,
  );
}
