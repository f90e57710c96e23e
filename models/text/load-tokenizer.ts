import type { Tokenizer as Library } from '@huggingface/tokenizers';
import { FormatError } from '../../formats/index.ts';
import { quote, refuseUnknown } from '../checks.ts';
import { type Config, isJson, type Json } from '../config.ts';
import { parseConfig, type Repository } from '../files/repository.ts';
import { loadTemplate } from './template.ts';
import {
  limitFor,
  padded,
  type Text,
  type Tokenizer,
  type Tokens,
  tokensOfAll,
  type Workings,
  workings,
} from './tokenizer.ts';
import { fromVocabulary, type Specials, vocabularyFiles } from './vocabularies.ts';

const settingFiles = [
  'tokenizer_config.json',
  'special_tokens_map.json',
  'added_tokens.json',
  'chat_template.jinja',
];

/** Undefined where the model has no files for one. */
export async function loadTokenizer(
  repository: Repository,
  config: Config,
  context: number,
): Promise<Tokenizer | undefined> {
  const files = await repository.texts(['tokenizer.json', ...settingFiles]);
  const configOf = (file: string): Config =>
    parseConfig(files.get(file), `${repository.name}/${file}`);
  const settings = configOf('tokenizer_config.json');
  const specials = specialsIn({
    ...configOf('special_tokens_map.json').fields,
    ...settings.fields,
  });
  if (!files.has('tokenizer.json'))
    for (const entry of await repository.texts(vocabularyFiles)) files.set(...entry);
  const definition = files.has('tokenizer.json')
    ? configOf('tokenizer.json').fields
    : fromVocabulary(files, settings, specials, config.text('model_type', ''));
  if (!definition) return undefined;

  const library = await build(definition, settings, repository.name);
  const idOf = (role: string): number | undefined =>
    role in specials ? library.token_to_id(specials[role]) : undefined;
  const endId = idOf('eos_token') ?? config.numbers('eos_token_id')[0];
  const padId =
    idOf('pad_token') ??
    library.token_to_id('[PAD]') ??
    config.numbers('pad_token_id').find((id) => id >= 0) ??
    endId ??
    0;
  // A model may have more logits than its tokenizer has tokens.
  const spell = (ids: readonly number[], special: boolean, tidy: boolean): string => {
    const known = ids.filter((id) => library.id_to_token(id) !== undefined);
    return known.length === 0
      ? ''
      : library.decode(known, {
          skip_special_tokens: !special,
          clean_up_tokenization_spaces: tidy,
        });
  };
  const own: Workings = {
    files,
    endId,
    tokens: (text, limit, special = true) => tokensOf(library, text, limit, special),
    spell: (ids) => spell(ids, false, false),
  };
  const tokenizer: Tokenizer = {
    padId,
    encode(text, options = {}) {
      refuseUnknown('encode', options, ['special', 'truncate']);
      return own.tokens(text, limitFor(options, context), options.special).ids;
    },
    decode(ids, options = {}) {
      refuseUnknown('decode', options, ['special']);
      const list = Array.from(ids);
      if (typeof ids.length !== 'number' || !list.every(Number.isInteger))
        throw new TypeError(
          'decode takes a list of token ids. For a tensor, give `await ids.data()`.',
        );
      return spell(
        list,
        options.special ?? true,
        settings.flag('clean_up_tokenization_spaces', false),
      );
    },
    batch: (texts, options = {}) => padded(tokensOfAll(own, texts, options, context), padId),
    chat: await loadTemplate(repository.name, files.get('chat_template.jinja'), settings, specials),
  };
  workings.set(tokenizer, own);
  return tokenizer;
}

function specialsIn(fields: Json): Specials {
  return Object.fromEntries(
    Object.entries(fields).flatMap(([role, token]) => {
      const content = isJson(token) ? token.content : token;
      return role.endsWith('_token') && typeof content === 'string' ? [[role, content]] : [];
    }),
  );
}

async function build(definition: Json, settings: Config, model: string): Promise<Library> {
  const { Tokenizer: Library } = await import('@huggingface/tokenizers');
  let { normalizer } = definition;
  // As in transformers, these settings come before what tokenizer.json says.
  if (isJson(normalizer) && normalizer.type === 'BertNormalizer') {
    normalizer = {
      ...normalizer,
      lowercase: settings.get('do_lower_case') ?? normalizer.lowercase,
      strip_accents: settings.get('strip_accents') ?? normalizer.strip_accents,
      handle_chinese_chars:
        settings.get('tokenize_chinese_chars') ?? normalizer.handle_chinese_chars,
    };
  }
  try {
    return new Library({ ...definition, normalizer }, settings.fields);
  } catch (cause) {
    throw new FormatError(
      `The tokenizer of ${model} cannot be read: ${quote((cause as Error).message)}.`,
      { cause },
    );
  }
}

function tokensOf(library: Library, text: Text, limit: number, special: boolean): Tokens {
  const isPair = Array.isArray(text);
  const parts = [text].flat();
  if (parts.length !== (isPair ? 2 : 1) || parts.some((part) => typeof part !== 'string'))
    throw new TypeError(`A text is a string, or a pair of them, not ${quote(text)}.`);
  const framed = ([first, second]: string[][]): { tokens: string[]; token_type_ids?: number[] } =>
    library.post_processor?.(first, second ?? null, special) ?? {
      tokens: first.concat(second ?? []),
    };
  const room = Math.max(0, limit - framed(parts.map(() => [])).tokens.length);
  const pieces = parts.map((part) => library.tokenize(part));
  const { tokens, token_type_ids: types } = framed(cut(pieces, room));
  const ids = tokens.map((token) => library.token_to_id(token) ?? library.model!.unk_token_id!);
  return isPair ? { ids, types } : { ids };
}

/** The longer of a pair gives way first. */
function cut([first, second]: string[][], room: number): string[][] {
  if (!second) return [first.slice(0, room)];
  const shorter = Math.min(first.length, second.length, Math.floor(room / 2));
  const lengths =
    first.length > second.length ? [room - shorter, shorter] : [shorter, room - shorter];
  return [first.slice(0, lengths[0]), second.slice(0, lengths[1])];
}
