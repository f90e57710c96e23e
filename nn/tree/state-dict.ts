import { Tensor } from '../../tracer/index.ts';
import {
  childrenOf,
  describe,
  formatType,
  hostData,
  isFloat,
  sameShape,
} from '../../tracer/internal.ts';
import { checkOptions } from '../arguments.ts';
import { leavesOf, type Leaf } from './roles.ts';

/** Every tensor of a model by its dotted path, state too. These are the live tensors, not copies. */
export function stateDict(model: unknown): Record<string, Tensor> {
  return Object.fromEntries(leavesOf(model).map(({ path, tensor }) => [path, tensor]));
}

/** How a set of named tensors differs from a model's. */
export interface Differences {
  readonly missing: string[];
  readonly extra: string[];
  readonly misshapen: string[];
}

/** A tied tensor is missing only if none of its paths is given. */
export function differences(
  leaves: readonly Leaf[],
  given: ReadonlyMap<string, unknown>,
): Differences {
  const paths = new Set(leaves.map((leaf) => leaf.path));
  const matched = leaves.filter((leaf) => given.has(leaf.path));
  const covered = new Set(matched.map((leaf) => leaf.tensor));
  return {
    missing: leaves.filter((leaf) => !covered.has(leaf.tensor)).map((leaf) => leaf.path),
    extra: [...given.keys()].filter((path) => !paths.has(path)),
    misshapen: matched.flatMap(({ path, tensor }) => {
      const value = given.get(path);
      if (value instanceof Tensor && fits(value, tensor)) return [];
      const got = value instanceof Tensor ? formatType(value) : describe(value);
      return [`${path} must be ${formatType(tensor)}, not ${got}`];
    }),
  };
}

function fits(value: Tensor, place: Tensor): boolean {
  const castable = value.dtype === place.dtype || (isFloat(value.dtype) && isFloat(place.dtype));
  return castable && sameShape(value.shape, place.shape);
}

/** One line for each entry of each list. */
export function listProblems(lists: object): string[] {
  return Object.entries(lists).flatMap(([kind, entries]: [string, string[]]) =>
    entries.map((entry) => `  ${kind}: ${entry}`),
  );
}

/** Paths of one tied tensor that are given different values, as far as the host can see them. */
function conflictsIn(leaves: readonly Leaf[], given: ReadonlyMap<string, unknown>): string[] {
  const first = new Map<Tensor, { path: string; value: Tensor }>();
  return leaves.flatMap(({ path, tensor }) => {
    const value = given.get(path);
    if (!(value instanceof Tensor)) return [];
    const earlier = first.get(tensor);
    if (!earlier) first.set(tensor, { path, value });
    if (!earlier || earlier.value === value) return [];
    const [a, b] = [hostData(earlier.value), hostData(value)];
    const differs = a && b && a.some((element, i) => !Object.is(element, b[i]));
    return differs ? [`${path} is tied to ${earlier.path}, but their values differ`] : [];
  });
}

/**
 * Copies the tensors of `dict`, or of another model or tree, into a model, in place, casting floats to its
 * precision. If anything does not fit, it lists all of it and changes nothing. With
 * `strict: false`, missing and extra keys are returned instead of refused.
 */
export function loadState(
  model: unknown,
  dict: Readonly<Record<string, Tensor>> | ReadonlyMap<string, Tensor> | object,
  options: { readonly strict?: boolean } = {},
): { missing: string[]; extra: string[] } {
  checkOptions('loadState', options, ['strict']);
  if (typeof dict !== 'object' || dict === null || dict instanceof Promise) {
    throw new TypeError(`loadState(model, dict) takes a record of tensors, not ${describe(dict)}.`);
  }
  const given = new Map(leavesOf(dict).map(({ path, tensor }) => [path, tensor]));
  const leaves = leavesOf(model);
  // What stands in a tensor's place and is none is a mistake to report, not a setting to pass over.
  const fields = new Map(childrenOf(dict));
  for (const { path } of leaves) if (fields.has(path)) given.set(path, fields.get(path) as Tensor);
  const { missing, extra, misshapen } = differences(leaves, given);
  const keys = (options.strict ?? true) ? listProblems({ missing, extra }) : [];
  const problems = [
    ...keys,
    ...listProblems({ misshapen, conflicting: conflictsIn(leaves, given) }),
  ];
  if (problems.length > 0) {
    const fix =
      keys.length > 0 ? ['To load only the keys that match, pass { strict: false }.'] : [];
    const heading = 'loadState: the tensors do not fit the model, which is unchanged.';
    throw new Error([heading, ...problems, ...fix].join('\n'));
  }
  // All are read before any is written, as `dict` may hold the model's own tensors.
  const values = leaves.map(({ path, tensor }) => given.get(path)?.cast(tensor.dtype).clone());
  values.forEach((value, i) => value && leaves[i].tensor.assign(value));
  for (const value of values) value?.dispose();
  return { missing, extra };
}
