import type { Tensor } from '../../tracer/index.ts';
import { nodeBuiltin } from '../../tracer/internal.ts';
import { readOptions } from '../io/elements.ts';
import { FormatError, quote } from '../io/errors.ts';
import { isPath, type PathOrBytes, toPath } from '../io/files.ts';
import { type OpenFile, withFile } from '../io/open-file.ts';
import { type ReadSafetensorsOptions, readTensors } from './file.ts';

const maxIndexBytes = 100_000_000;

/**
 * Reads a safetensors file, or the index of a sharded one (`model.safetensors.index.json`), as
 * tensors by name. i64 narrows to i32. bf16 and bytes widen, unless it is told to `keepDtype`.
 */
export async function readSafetensors(
  source: PathOrBytes,
  given?: ReadSafetensorsOptions | number,
): Promise<Record<string, Tensor>> {
  const options = readOptions('readSafetensors', given, ['map']);
  return withFile(source, async (file) => {
    const shards = await shardsIn(file);
    if (!shards) return Object.fromEntries(await readTensors(file, options));
    if (!isPath(source)) {
      throw new FormatError(
        'it is the index of a sharded file. Pass its path, so that the shards can be found.',
      );
    }
    return Object.fromEntries(await readShards(await toPath(source), shards, options));
  });
}

/** Each tensor's file, if this is an index. A file of tensors starts with a length, which holds zeros. */
async function shardsIn(file: OpenFile): Promise<Map<string, string> | undefined> {
  const start = await file.read(0, 8);
  const isText = !start.includes(0) && /^\s*\{/.test(new TextDecoder().decode(start));
  if (!isText || file.size > maxIndexBytes) return undefined;
  let map: unknown;
  try {
    map = JSON.parse(new TextDecoder().decode(await file.read(0, file.size))).weight_map;
  } catch (cause) {
    throw new FormatError('not a safetensors file, nor valid JSON as the index of one would be.', {
      cause,
    });
  }
  if (
    typeof map === 'object' &&
    map &&
    Object.values(map).every((each) => typeof each === 'string')
  ) {
    return new Map(Object.entries(map));
  }
  throw new FormatError(
    'not a safetensors file. It is JSON, but has no weight_map of names to files.',
  );
}

async function readShards(
  index: string,
  shards: ReadonlyMap<string, string>,
  { map = (tensor) => tensor, ...options }: ReadSafetensorsOptions,
): Promise<Map<string, Tensor>> {
  const { dirname, join } = nodeBuiltin('path');
  const paths = new Map(
    [...new Set(shards.values())].map((shard) => [shard, join(dirname(index), shard)]),
  );
  for (const [shard, path] of paths) {
    if (/^([/\\]|[a-z]+:)|\0/i.test(shard) || shard.split(/[/\\]/).includes('..')) {
      throw new FormatError(
        `it names ${quote(shard)}, which is outside its folder. Such a path is never read.`,
      );
    }
    if (!nodeBuiltin('fs').existsSync(path)) {
      throw new FormatError(
        `its shard ${quote(shard)} is missing. Keep all of them beside the index.`,
      );
    }
  }
  const tensors = new Map<string, Tensor>();
  const seen = new Set<string>();
  for (const [shard, path] of paths) {
    const listed: typeof map = (tensor, name) => {
      if ((shards.get(name) ?? shard) !== shard) return undefined;
      seen.add(name);
      return map(tensor, name);
    };
    const own = await withFile(path, (file) => readTensors(file, { ...options, map: listed }));
    for (const [name, tensor] of own) tensors.set(name, tensor);
  }
  const absent = [...shards.keys()].find((name) => !seen.has(name));
  if (absent === undefined) return tensors;
  throw new FormatError(
    `it lists ${quote(absent)} in ${quote(shards.get(absent)!)}, which does not hold it.`,
  );
}
