// How sentence-transformers makes one vector of a text, as a model's files say.
import { FormatError } from '../../formats/index.ts';
import { arange, concat, type Tensor, where } from '../../tracer/index.ts';
import { lastKept } from '../architectures/heads.ts';
import { quote } from '../checks.ts';
import type { Config } from '../config.ts';
import { parseConfig, parseJson } from '../files/repository.ts';

/** `keeps` is bool `[N, time]`. */
type Pool = (hidden: Tensor, keeps: Tensor) => Tensor;

function weighted(weightsOf: (keeps: Tensor) => Tensor, power: number): Pool {
  return (hidden, keeps) => {
    const weights = weightsOf(keeps).unsqueeze(2);
    return hidden.mul(weights).sum(1).div(weights.sum(1).maximum(1e-9).pow(power));
  };
}

const evenly = (keeps: Tensor): Tensor => keeps.cast('f32');

/** By the names of newer files. Several are joined in this order. */
const pools: Readonly<Record<string, Pool>> = {
  cls: (hidden) => hidden.slice(null, 0),
  max: (hidden, keeps) => where(keeps.unsqueeze(2), hidden, -1e9).max(1),
  mean: weighted(evenly, 1),
  mean_sqrt_len_tokens: weighted(evenly, 0.5),
  weightedmean: weighted((keeps) => arange(keeps.shape[1]).add(1).mul(keeps), 1),
  lasttoken: lastKept,
};

const olderNames: Readonly<Record<string, string>> = {
  cls: 'cls_token',
  max: 'max_tokens',
  mean: 'mean_tokens',
  weightedmean: 'weightedmean_tokens',
};

function poolFor(config: Config): Pool {
  const flagged = Object.keys(pools).filter((mode) =>
    config.flag(`pooling_mode_${olderNames[mode] ?? mode}`, false),
  );
  const modes = [config.get('pooling_mode') ?? (flagged.length > 0 ? flagged : 'mean')]
    .flat()
    .map(String);
  if (!modes.every((mode) => Object.hasOwn(pools, mode)))
    config.refuse('pooling_mode', `Those that are: ${Object.keys(pools).join(', ')}.`);
  return (hidden, keeps) =>
    concat(
      modes.map((mode) => pools[mode](hidden, keeps)),
      1,
    );
}

const normalised: Pool = (vectors) =>
  vectors.div(vectors.square().sum(1, { keepDims: true }).sqrt().maximum(1e-12));

export const modulesFile = 'modules.json';

/** The steps that follow the model. `file` holds a step's settings. */
export function modulesIn(text: string | undefined): { kind: string; file: string }[] {
  const modules = [parseJson(text ?? '[]', modulesFile)].flat() as {
    type?: unknown;
    path?: unknown;
  }[];
  return modules
    .map((module) => ({
      kind: String(module?.type).split('.').at(-1)!,
      file: `${module?.path}/config.json`,
    }))
    .filter(({ kind }) => kind !== 'Transformer');
}

/** With no such files, it is the mean of the tokens. */
export function poolingOf(source: string, settings: ReadonlyMap<string, string>): Pool {
  const steps = modulesIn(settings.get(modulesFile)).map(({ kind, file }) => {
    if (kind === 'Normalize') return normalised;
    if (kind === 'Pooling' && settings.has(file))
      return poolFor(parseConfig(settings.get(file), `${source}/${file}`));
    throw new FormatError(
      kind === 'Pooling'
        ? `${source} has no ${file}, which says how to pool. Get all of the model's files.`
        : `${source}/${modulesFile} has a ${quote(kind)} module, which is not supported. Apply it yourself to model.forward's result.`,
    );
  });
  return steps.length === 0
    ? pools.mean
    : (hidden, keeps) => steps.reduce((x, step) => step(x, keeps), hidden);
}
