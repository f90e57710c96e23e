import { ShapeError, Tensor, treeMap, type DType } from '../../tracer/index.ts';
import {
  computeType,
  describe,
  flatten,
  formatType,
  isFloat,
  isState,
  joinPath,
  setChild,
  shallowCopy,
  stepFor,
  type Part,
  type Site,
} from '../../tracer/internal.ts';
import { Layer } from '../layer.ts';
import { leavesOf, type Role } from './roles.ts';

/** Returns what takes the layer's place, or nothing to keep it. */
export type LayerMapper = (layer: Layer, path: string) => unknown;

/**
 * A model with `f` of each layer inside it, innermost first. A model with no layer inside is itself
 * mapped. The original is unchanged, and what `f` keeps is shared with it.
 */
export function layerMap<M>(model: M, f: LayerMapper): M;
export function layerMap<M>(f: LayerMapper, model: M): M;
export function layerMap(first: unknown, second: unknown): unknown {
  const [model, f] = typeof first === 'function' ? [second, first] : [first, second];
  if (typeof f !== 'function') {
    throw new TypeError(`layerMap(model, f) takes a function, not ${describe(f)}.`);
  }
  const mapped = new Map<unknown, unknown>();
  let calls = 0;
  const flat = flatten(model);
  const visit = (part: Part, path: string): unknown => {
    const node = flat.nodeAt(part);
    if (part.kind !== 'branch' || mapped.has(node)) return mapped.get(node) ?? node;
    const { source, keys, parts } = part;
    const children = parts.map((child, i) => visit(child, joinPath(path, stepFor(keys[i], i))));
    let result = source;
    if (children.some((child, i) => !Object.is(child, flat.nodeAt(parts[i])))) {
      result = shallowCopy(source);
      children.forEach((child, i) => setChild(result, keys[i], child));
    }
    if (result instanceof Layer && (node !== model || calls === 0)) {
      calls++;
      result = replacementFor(result, (f as LayerMapper)(result, path));
    }
    mapped.set(node, result);
    return result;
  };
  return visit(flat.root, '');
}

/** Anything but a layer or a function is the by-product of a callback that only looks. */
function replacementFor(layer: Layer, returned: unknown): object {
  return returned instanceof Layer || typeof returned === 'function' ? returned : layer;
}

/**
 * Ties weights by path, in place: in each group, the other paths take the tensor at the first. A
 * path may also name a layer, for all its parameters.
 */
export function shareParameters<M>(model: M, groups: readonly (readonly string[])[]): M;
export function shareParameters<M>(model: M, ...groups: (readonly string[])[]): M;
export function shareParameters<M>(model: M, ...group: string[]): M;
export function shareParameters<M>(model: M, ...args: unknown[]): M {
  const leaves = leavesOf(model);
  const places = flatten(model)
    .sites.filter(({ node }) => node instanceof Tensor)
    .map((site, i) => ({ ...site, node: leaves[i].tensor, role: leaves[i].role }));
  const ties = groupsIn(args).flatMap(([source, ...targets]) =>
    targets.flatMap((target) => pairUp(places, source, target)),
  );
  // By tensor, so that groups which overlap end up as one.
  for (const [source, target] of ties) {
    const [kept, dropped] = [source.node, target.node];
    for (const place of places) {
      if (place.node !== dropped) continue;
      setChild(place.parent!.node as object, place.key, kept);
      Object.assign(place, { node: kept });
    }
  }
  return model;
}

function groupsIn(args: readonly unknown[]): string[][] {
  const isGroup = (value: unknown): value is string[] =>
    Array.isArray(value) && value.length > 1 && value.every((path) => typeof path === 'string');
  if (isGroup(args)) return [args];
  const groups = args.length === 1 && !isGroup(args[0]) ? args[0] : args;
  if (Array.isArray(groups) && groups.every(isGroup)) return groups;
  throw new TypeError(
    "shareParameters takes groups of two or more paths, as in [['encoder.weight', 'decoder.weight']].",
  );
}

type TensorPlace = Site & { readonly node: Tensor; readonly role: Role };

/** The tensor at `path`, or the parameters beneath it, by the rest of their paths. */
function parametersAt(places: readonly TensorPlace[], path: string): Map<string, TensorPlace> {
  const found = places.filter(
    (place) => place.path === path || (place.path.startsWith(`${path}.`) && place.role !== 'state'),
  );
  if (found.length === 0) {
    const known = places.map((place) => place.path).join(', ');
    throw new RangeError(
      `shareParameters: there is no parameter at '${path}'. The model has ${known}.`,
    );
  }
  return new Map(found.map((place) => [place.path.slice(path.length), place]));
}

function pairUp(
  places: readonly TensorPlace[],
  source: string,
  target: string,
): [TensorPlace, TensorPlace][] {
  const sides = [source, target].map((path) => parametersAt(places, path));
  const [from, to] = sides.map((side) =>
    [...side]
      .map(([rest, { node }]) => `${rest.slice(1)} ${formatType(node)}`.trim())
      .sort()
      .join(', '),
  );
  if (from !== to) {
    throw new ShapeError(
      `shareParameters cannot tie '${target}' (${to}) to '${source}' (${from}).`,
    );
  }
  return [...sides[0]].map(([rest, place]) => [place, sides[1].get(rest)!]);
}

function withPrecision<M>(model: M, dtype: DType): M {
  // Running statistics would overflow a narrow type, or stall in it.
  const cast = (leaf: Tensor): Tensor => leaf.cast(isState(leaf) ? computeType(dtype) : dtype);
  return treeMap((leaf) => (isFloat(leaf.dtype) ? cast(leaf) : leaf).clone(), model) as M;
}

/** A copy of a model, or of any tree, in f16 but for running statistics. Ties and freezing are kept. */
export function f16<M>(model: M): M {
  return withPrecision(model, 'f16');
}

/** Like `f16`, in bf16, which has the range of f32 and 8 bits of precision. */
export function bf16<M>(model: M): M {
  return withPrecision(model, 'bf16');
}

/** A copy of a model, or of any tree, with its floats in f32. Ties and freezing are kept. */
export function f32<M>(model: M): M {
  return withPrecision(model, 'f32');
}

/** A copy of a model, or of any tree, with its floats in f64. Ties and freezing are kept. */
export function f64<M>(model: M): M {
  return withPrecision(model, 'f64');
}
