import { flatten, checkFinite, joinPath, watchTree, withLayer } from '../tracer/internal.ts';
import { isLayer, nameOf, type LayerNode } from './tree/node.ts';

/** A layer, or a function in a container, that is running now. */
interface LayerCall {
  readonly subject: object;
  readonly path: string;
  readonly checked: boolean;
  /** The paths of what the subject holds, found when a sublayer is first called. */
  paths?: Map<unknown, string>;
}

export type CallListener = (path: string, result: unknown) => void;

let running: LayerCall | undefined;
let listener: CallListener | undefined;

/** The path of the running layer from the outermost one, whose own path is empty. */
export function currentPath(): string {
  return running?.path ?? '';
}

/** Runs `body` as the part of the running layer that lies at `key`. */
export function enter<R>(subject: object, key: string, body: () => R): R {
  const outer = running;
  const path = joinPath(currentPath(), key);
  const startsChecks = isLayer(subject) && subject.debugging && !outer?.checked;
  const run = (): R => withLayer(path || nameOf(subject), body);
  if (isLayer(subject)) watchTree(subject);
  running = { subject, path, checked: startsChecks || (outer?.checked ?? false) };
  try {
    const result = startsChecks ? checkFinite(run) : run();
    listener?.(path, result);
    return result;
  } catch (error) {
    throw explained(error);
  } finally {
    running = outer;
  }
}

/** The engine's message for a `#private` member of a copied layer does not give the cause. */
function explained(error: unknown): unknown {
  if (
    !(error instanceof TypeError) ||
    error.cause ||
    !/private (member|field)/.test(error.message)
  ) {
    return error;
  }
  const fix = 'Derivatives copy a layer, which loses `#private` members. Use ordinary fields.';
  return new TypeError(`${error.message}.\n${fix}`, { cause: error });
}

/** Runs a method of `layer`, wherever the running layer keeps it. */
export function enterLayer<R>(layer: LayerNode, body: () => R): R {
  if (running?.subject === layer) return body();
  if (!running) return enter(layer, '', body);
  // Reversed, so that a layer held twice gets its first path.
  running.paths ??= new Map(
    flatten(running.subject)
      .sites.reverse()
      .map((place) => [place.node, place.path]),
  );
  return enter(layer, running.paths.get(layer) ?? nameOf(layer), body);
}

/** Tells `onCall` the result of each layer that `body` runs. */
export function listening<R>(onCall: CallListener, body: () => R): R {
  const outer = { running, listener };
  [running, listener] = [undefined, onCall];
  try {
    return body();
  } finally {
    ({ running, listener } = outer);
  }
}
