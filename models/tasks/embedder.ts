import { type Tensor, tensor } from '../../tracer/index.ts';
import { refuseUnknown } from '../checks.ts';
import { parseConfig } from '../files/repository.ts';
import { loadingOptions, modelFor, type Source } from '../load.ts';
import { TextModel } from '../model.ts';
import type { BatchOptions } from '../text/tokenizer.ts';
import { overTexts, type TextTaskOptions } from './batches.ts';
import { poolingOf } from './pooling.ts';

export interface Embed {
  /** f32 `[texts, size]`. */
  (texts: string | readonly string[], options?: BatchOptions): Promise<Tensor>;
  /** Frees its compiled code. */
  dispose(): void;
}

/** A function from texts to vectors, which are pooled and normalised as the model's own files say. */
export async function embedder(source: Source, options: TextTaskOptions = {}): Promise<Embed> {
  refuseUnknown('embedder', options, [...loadingOptions, 'truncate']);
  const loaded = await modelFor('embedder', source, options, false);
  const { model } = loaded;
  const { source: name, settings } = model.origin();
  if (!(model instanceof TextModel))
    throw new TypeError(
      `embedder: ${name} is a model of pictures. Use its model.features(pixels).`,
    );
  const own = parseConfig(
    settings.get('sentence_bert_config.json'),
    `${name}/sentence_bert_config.json`,
  );
  const prompting = parseConfig(
    settings.get('config_sentence_transformers.json'),
    `${name}/config_sentence_transformers.json`,
  );
  const prompt = prompting.section('prompts').text(prompting.text('default_prompt_name', ''), '');
  const lowers = own.flag('do_lower_case', false);
  const pool = poolingOf(name, settings);
  let size = 0;
  const context = Math.min(model.context, own.size('max_seq_length', model.context));
  const { run, dispose } = await overTexts('embedder', loaded, context, options, (ids, inputs) => {
    const vectors = pool(model.features(ids, inputs), inputs.mask.cast('bool'));
    size = vectors.shape[1];
    return vectors;
  });
  const embed = async (
    texts: string | readonly string[],
    each: BatchOptions = {},
  ): Promise<Tensor> => {
    const list = Array.isArray(texts) ? texts : [texts];
    const prepared = (text: string): string =>
      typeof text !== 'string' ? text : lowers ? (prompt + text).toLowerCase() : prompt + text;
    const rows = await run(list.map(prepared), each);
    const data = new Float32Array(rows.length * size);
    rows.forEach((row, i) => data.set(row, i * size));
    return tensor(data, { shape: [rows.length, size] });
  };
  return Object.assign(embed, { dispose });
}
