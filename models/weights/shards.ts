import { FormatError } from '../../formats/index.ts';
import type { Repository } from '../files/repository.ts';

export const weightsFile = 'model.safetensors';
const indexFile = `${weightsFile}.index.json`;
const pickles = ['pytorch_model.bin', 'pytorch_model.bin.index.json'];

/** The files that hold a model's weights. */
export async function openShards(repository: Repository): Promise<(string | Blob)[]> {
  const whole = await repository.open(weightsFile);
  if (whole) return [whole];
  const index = (await repository.config(indexFile))?.section('weight_map');
  if (!index) throw await noWeights(repository);
  const shards = [];
  for (const file of new Set(Object.keys(index.fields).map((name) => index.text(name)))) {
    const shard = await repository.open(file);
    if (!shard)
      throw new FormatError(
        `${repository.lacks(`shard ${JSON.stringify(file)}`)} Keep every shard beside ${indexFile}.`,
      );
    shards.push(shard);
  }
  return shards;
}

async function noWeights(repository: Repository): Promise<FormatError> {
  for (const file of pickles) {
    if (!(await repository.has(file))) continue;
    return new FormatError(
      `${repository.name} has its weights only as a pickle (${file}), which can run code, and is never read. ` +
        "Convert it to safetensors: the hub's safetensors/convert space makes a revision that has them, and so does save_pretrained in transformers.",
    );
  }
  return new FormatError(`${repository.lacks(weightsFile)} The weights must be safetensors.`);
}
