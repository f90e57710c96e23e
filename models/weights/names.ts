import { type Dense, stateDict } from '../../nn/index.ts';
import type { Tensor } from '../../tracer/index.ts';
import type { Names, Origin, PretrainedModel } from '../model.ts';

export type Kind = Pick<Origin, 'architecture' | 'task'>;

/** One tensor of a file. */
export interface Stored {
  readonly name: string;
  /** The tensors here that it joins along their first axes. */
  readonly paths: string[];
  readonly isTransposed: boolean;
}

const leafNames: Names = { runningMean: 'running_mean', runningVar: 'running_var' };

/** The path of a tensor's layer, and its field there. */
export function splitPath(path: string): [layer: string, field: string] {
  const dot = path.lastIndexOf('.');
  return [path.slice(0, Math.max(0, dot)), path.slice(dot + 1)];
}

export function nodeAt<T>(model: PretrainedModel, path: string): T {
  const steps = path === '' ? [] : path.split('.');
  return steps.reduce<unknown>((node, step) => (node as Record<string, unknown>)[step], model) as T;
}

/** A model's tensors, with no adapters, and with each quantised weight as one. */
export function plainTensors(model: PretrainedModel): Map<string, Tensor> {
  return new Map(
    Object.entries(stateDict(model)).flatMap(([path, tensor]): [string, Tensor][] => {
      const layer = /^(.*)\.quantised\.codes$/.exec(path)?.[1];
      if (layer) return [[`${layer}.weight`, nodeAt<Dense>(model, layer).weight]];
      return /\.(quantised|adapter)\./.test(path) ? [] : [[path, tensor]];
    }),
  );
}

function renamed(path: string, names: Names): string | undefined {
  const indices = path.match(/\b\d+\b/g) ?? [];
  return names[path.replace(/\b\d+\b/g, '#')]?.replace(/#/g, () => indices.shift()!);
}

/** What transformers calls the layer or tensor at this path. */
export function nameOf(path: string, { architecture, task }: Kind): string | undefined {
  if (path.startsWith('head.'))
    return renamed(path.slice('head.'.length), architecture.heads[task]!.names ?? {});
  const name = renamed(path, architecture.names);
  return name && task !== 'bare' ? `${architecture.prefix}.${name}` : name;
}

export function storedTensors(model: PretrainedModel, kind: Kind): Stored[] {
  const stored = new Map<string, Stored>();
  for (const path of plainTensors(model).keys()) {
    const [layer, field] = splitPath(path);
    const owner = nameOf(layer, kind);
    const name = nameOf(path, kind) ?? (owner && `${owner}.${leafNames[field] ?? field}`);
    if (!name) {
      throw new Error(
        `${kind.architecture.heads[kind.task]!.name} has no place for the tensor ${path}. For a model that you have rebuilt, use saveCheckpoint or writeSafetensors.`,
      );
    }
    const isMatrix = field === 'weight' && nodeAt<Tensor>(model, path).rank === 2;
    const isTransposed =
      Boolean(kind.architecture.transposes) && isMatrix && path.startsWith('blocks.');
    if (!stored.has(name)) stored.set(name, { name, paths: [], isTransposed });
    stored.get(name)!.paths.push(path);
  }
  return [...stored.values()];
}

/** A stored name without what differs between files: the prefix, and old names of a norm's tensors. */
export function canonical(name: string, { architecture: { prefix } }: Kind): string {
  const bare = name.startsWith(`${prefix}.`) ? name.slice(prefix.length + 1) : name;
  return bare.replace(/\.gamma$/, '.weight').replace(/\.beta$/, '.bias');
}
