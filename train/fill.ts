import { splitFrom } from '../nn/tree/roles.ts';
import { ShapeError, Tensor, zerosLike } from '../tracer/index.ts';
import {
  computeType,
  flatten,
  formatType,
  isNarrow,
  isState,
  sameShape,
} from '../tracer/internal.ts';

/** A tree's tensors by dotted path. A tied tensor stands under each of its paths. */
export type TensorsByPath = ReadonlyMap<string, Tensor>;

const mostListed = 8;

export function tensorsByPath(tree: unknown): Map<string, Tensor> {
  const { leaves, places } = flatten(tree);
  return new Map(places.map(({ path, leaf }) => [path, leaves[leaf]]));
}

/**
 * Checks that saved tensors have the paths, types and ties of a tree, and returns the function
 * that assigns them.
 */
export function prepareFill(tree: unknown, given: TensorsByPath): () => void {
  const targets = tensorsByPath(tree);
  const saved = upgraded(given, targets);
  const targetTies = firstPaths(targets);
  const savedTies = firstPaths(new Map([...targets.keys()].map((path) => [path, saved.get(path)])));
  const problems = [...saved.keys()]
    .filter((path) => !targets.has(path))
    .map((path) => `${path} was saved, but has no place here`);

  for (const [path, target] of targets) {
    const source = saved.get(path);
    if (!(source instanceof Tensor)) {
      problems.push(`${path} was not saved`);
    } else if (source.dtype !== target.dtype || !sameShape(source.shape, target.shape)) {
      problems.push(`${path} was saved as ${formatType(source)}, but is ${formatType(target)}`);
    } else if (targetTies.get(target) !== savedTies.get(source)) {
      problems.push(
        targetTies.get(target) === path
          ? `${path} was saved tied to ${savedTies.get(source)}, but is not tied here`
          : `${path} is tied to ${targetTies.get(target)}, but was not saved so`,
      );
    }
  }
  if (problems.length > 0) throw new ShapeError(listed(problems));
  return () => {
    for (const [target, path] of targetTies) target!.assign(saved.get(path)!);
  };
}

/** Saved tensors in the form that their model has now, which may not be the one that it had. */
function upgraded(saved: TensorsByPath, targets: TensorsByPath): TensorsByPath {
  const paths = firstPaths(targets);
  const result = new Map(saved);
  const widened = new Map<Tensor, Tensor>();
  for (const [path, target] of targets) {
    const former = splitFrom.get(target);
    const source =
      saved.get(path) ??
      (former === target ? zerosLike(target) : saved.get(paths.get(former!)!)?.clone());
    if (!(source instanceof Tensor)) continue;
    // Running statistics used to be as narrow as their layer.
    if (
      isState(target) &&
      isNarrow(source.dtype) &&
      !widened.has(source) &&
      !isNarrow(target.dtype)
    ) {
      widened.set(source, source.cast(computeType(source.dtype)));
    }
    result.set(path, widened.get(source) ?? source);
  }
  return result;
}

/** The first few problems, in one sentence. */
export function listed(problems: readonly string[]): string {
  const more = problems.length - mostListed;
  return `${problems.slice(0, mostListed).join('; ')}${more > 0 ? `; and ${more} more` : ''}.`;
}

function firstPaths<T>(tensors: ReadonlyMap<string, T>): Map<T, string> {
  const first = new Map<T, string>();
  for (const [path, tensor] of tensors) if (!first.has(tensor)) first.set(tensor, path);
  return first;
}
