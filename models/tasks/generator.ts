import { randInt } from '../../tracer/index.ts';
import { checkOption, quote, refuseUnknown } from '../checks.ts';
import type { Config } from '../config.ts';
import { parseConfig } from '../files/repository.ts';
import { loadingOptions, modelFor, type PretrainedOptions, type Source } from '../load.ts';
import { pastContext, type TextModel } from '../model.ts';
import type { Message } from '../text/template.ts';
import { workings, workingsOf } from '../text/tokenizer.ts';
import { Decoder } from './decoder.ts';
import { spelt, until } from './pieces.ts';
import type { Sampling } from './sampling.ts';

/** What is not given is as the model's `generation_config.json` says. */
export interface GenerateOptions {
  /** The most new tokens: 512 unless given, or what the context has room for. */
  readonly maxTokens?: number;
  /** 0 takes the best token each time. That is the default, unless the model's file, `topK`, `topP` or `seed` asks for draws. */
  readonly temperature?: number;
  /** Draws among so many best tokens. */
  readonly topK?: number;
  /** Draws among the fewest best tokens that have this probability together. */
  readonly topP?: number;
  /** Above 1, makes tokens that have occurred less likely. */
  readonly repetitionPenalty?: number;
  /** Fixes the draws. By default it comes from the generator that `seed(n)` sets. */
  readonly seed?: number;
  /** Texts or token ids to end before, besides the model's own stop tokens. */
  readonly stop?: string | number | readonly (string | number)[];
  /** When it aborts, the iteration ends. */
  readonly signal?: AbortSignal;
}

type Ids = readonly number[] | Int32Array | Uint32Array;

export interface Generate {
  /** What follows a text, or the answer to a conversation, in pieces. */
  (prompt: string | readonly Message[], options?: GenerateOptions): AsyncIterable<string>;
  (prompt: Ids, options?: GenerateOptions): AsyncIterable<number>;
  /** Frees its compiled code and its cache. */
  dispose(): void;
}

const usualTokens = 512;
const known = [
  'maxTokens',
  'temperature',
  'topK',
  'topP',
  'repetitionPenalty',
  'seed',
  'stop',
  'signal',
];

function samplingOf(options: GenerateOptions, usual: Config): Sampling {
  checkOption(
    'temperature',
    options.temperature,
    'a number from 0',
    (x) => Number.isFinite(x) && x >= 0,
  );
  checkOption(
    'topK',
    options.topK,
    'a whole number from 1',
    (x) => (Number.isInteger(x) && x >= 1) || x === Infinity,
  );
  checkOption(
    'topP',
    options.topP,
    'above 0 and at most 1',
    (x) => Number.isFinite(x) && x > 0 && x <= 1,
  );
  checkOption(
    'repetitionPenalty',
    options.repetitionPenalty,
    'above 0',
    (x) => Number.isFinite(x) && x > 0,
  );
  checkOption('seed', options.seed, 'a whole number', Number.isSafeInteger);
  const draws =
    usual.flag('do_sample', false) || (options.topK ?? options.topP ?? options.seed) !== undefined;
  return {
    temperature: options.temperature ?? (draws ? usual.number('temperature', 1) : 0),
    topK: options.topK ?? (usual.number('top_k', 0) || Infinity),
    topP: options.topP ?? usual.number('top_p', 1),
    repetitionPenalty: options.repetitionPenalty ?? usual.number('repetition_penalty', 1),
  };
}

function checkPrompt(ids: readonly number[], { words, context }: TextModel): void {
  if (ids.length === 0)
    throw new RangeError('generate: the prompt is empty. Give it at least one token.');
  if (ids.length >= context)
    throw new RangeError(
      pastContext(ids.length + 1, context, 'Shorten the prompt, or leave out early messages.'),
    );
  const [count] = words.weight.shape;
  const odd = ids.findIndex((id) => !Number.isInteger(id) || id < 0 || id >= count);
  if (odd >= 0)
    throw new RangeError(
      `generate: ${quote(ids[odd])} is no token id. This model's are from 0 to ${count - 1}.`,
    );
}

/** A function that continues a text or answers a conversation, as a stream. */
export async function generator(
  source: Source,
  options: PretrainedOptions = {},
): Promise<Generate> {
  refuseUnknown('generator', options, loadingOptions);
  const { model: loaded, tokenizer } = await modelFor('generator', source, options);
  const { source: name, config, architecture, task, settings } = loaded.origin();
  if (task !== 'nextWord') {
    throw new TypeError(
      `generator: ${name} is a ${architecture.heads[task]!.name}, which does not predict the next token. Take a model such as GPT-2, Llama or Qwen2.`,
    );
  }
  const model = loaded as TextModel;
  const usual = parseConfig(
    settings.get('generation_config.json'),
    `${name}/generation_config.json`,
  );
  const ends = [
    ...usual.numbers('eos_token_id', config.numbers('eos_token_id')),
    tokenizer && workings.get(tokenizer)?.endId,
  ];
  const decoder = await Decoder.of(model, options.device);

  async function* idsAfter(
    prompt: readonly number[],
    each: GenerateOptions,
    stops: readonly unknown[],
  ): AsyncGenerator<number> {
    checkPrompt(prompt, model);
    checkOption(
      'maxTokens',
      each.maxTokens,
      'a whole number from 0',
      (x) => (Number.isInteger(x) && x >= 0) || x === Infinity,
    );
    const sampling = samplingOf(each, usual);
    const seed = each.seed ?? (sampling.temperature > 0 ? await randInt(0, 2 ** 31 - 1).item() : 0);
    const [wanted, room] = [
      each.maxTokens ?? usual.size('max_new_tokens', usualTokens),
      model.context - prompt.length,
    ];
    if (wanted === 0) return;
    for await (const id of decoder.tokens(
      prompt,
      Math.min(wanted, room),
      { ...sampling, seed },
      each.signal,
    )) {
      if (ends.includes(id) || stops.includes(id)) return;
      yield id;
    }
    if (wanted > room && Number.isFinite(each.maxTokens) && !each.signal?.aborted)
      throw new RangeError(
        pastContext(
          prompt.length + wanted,
          model.context,
          'Shorten the prompt, or lower maxTokens.',
        ),
      );
  }

  async function* generate(
    prompt: string | readonly Message[] | Ids,
    each: GenerateOptions = {},
  ): AsyncGenerator<string | number> {
    refuseUnknown('generate', each, known);
    const stops = [each.stop ?? []].flat();
    checkOption('stop', stops, 'texts that are not empty, or token ids', (all) =>
      all.every((stop) => Number.isInteger(stop) || (typeof stop === 'string' && stop !== '')),
    );
    const texts = stops.filter((stop) => typeof stop === 'string');
    if (
      ArrayBuffer.isView(prompt) ||
      (Array.isArray(prompt) && typeof (prompt[0] ?? 0) === 'number')
    ) {
      if (texts.length > 0)
        throw new TypeError('generate: with a prompt of token ids, give stop as token ids too.');
      return yield* idsAfter([...(prompt as Ids)], each, stops);
    }
    const { spell } = workingsOf('generate', tokenizer);
    const isText = typeof prompt === 'string';
    const ids = tokenizer!.encode(isText ? prompt : tokenizer!.chat(prompt as Message[]), {
      special: isText,
    });
    // A special token is left out of the text, so it can be stopped at only by its id.
    const specials = texts
      .map((text) => tokenizer!.encode(text, { special: false }))
      .filter((own) => own.length === 1 && spell(own) === '');
    yield* until(spelt(idsAfter(ids, each, [...stops, ...specials.flat()]), ids, spell), texts);
  }

  return Object.assign(generate, { dispose: () => decoder.dispose() }) as Generate;
}
