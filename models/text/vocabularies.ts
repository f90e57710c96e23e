// Older models have a bare vocabulary in place of tokenizer.json. These say what that file would.
import type { Config, Json } from '../config.ts';
import { parseConfig } from '../files/repository.ts';

export const vocabularyFiles = ['vocab.txt', 'vocab.json', 'merges.txt'];

/** The text of each special token, by its role. */
export type Specials = Readonly<Record<string, string>>;

function linesOf(text: string): string[] {
  return text.replace(/\r?\n$/, '').split(/\r?\n/);
}

function addedTokens(
  vocab: Json,
  specials: Specials,
  settings: Config,
  files: ReadonlyMap<string, string>,
): Json[] {
  const added = parseConfig(files.get('added_tokens.json'), 'added_tokens.json').fields;
  const decoder = settings.section('added_tokens_decoder').fields;
  const tokens = [
    ...Object.entries(added).map(([content, id]) => ({ id, content, normalized: true })),
    ...Object.values(specials).map((content) => ({
      id: added[content] ?? vocab[content],
      content,
      special: true,
    })),
    ...Object.entries(decoder).map(([id, token]) => ({
      ...(token as { content: string }),
      id: Number(id),
    })),
  ];
  return [
    ...new Map(
      tokens.filter(({ id }) => id !== undefined).map((token) => [token.id, token]),
    ).values(),
  ];
}

function wordPieces(files: ReadonlyMap<string, string>, settings: Config, given: Specials): Json {
  const vocab = Object.fromEntries(
    linesOf(files.get('vocab.txt')!).map((token, id) => [token, id]),
  );
  const specials = {
    unk_token: '[UNK]',
    sep_token: '[SEP]',
    pad_token: '[PAD]',
    cls_token: '[CLS]',
    mask_token: '[MASK]',
    ...given,
  };
  const { cls_token: cls, sep_token: sep, unk_token } = specials;
  return {
    added_tokens: addedTokens(vocab, specials, settings, files),
    normalizer: {
      type: 'BertNormalizer',
      clean_text: true,
      handle_chinese_chars: true,
      strip_accents: null,
      lowercase: true,
    },
    pre_tokenizer: { type: 'BertPreTokenizer' },
    model: {
      type: 'WordPiece',
      vocab,
      unk_token,
      continuing_subword_prefix: '##',
      max_input_chars_per_word: 100,
    },
    post_processor: { type: 'BertProcessing', cls: [cls, vocab[cls]], sep: [sep, vocab[sep]] },
    decoder: { type: 'WordPiece', prefix: '##', cleanup: true },
  };
}

function bytePairs(
  files: ReadonlyMap<string, string>,
  settings: Config,
  given: Specials,
  isRoberta: boolean,
): Json {
  const vocab = parseConfig(files.get('vocab.json'), 'vocab.json').fields;
  const usual: Specials = isRoberta
    ? {
        cls_token: '<s>',
        sep_token: '</s>',
        pad_token: '<pad>',
        unk_token: '<unk>',
        mask_token: '<mask>',
      }
    : { eos_token: '<|endoftext|>' };
  const specials = { ...usual, ...given };
  const { cls_token: cls, sep_token: sep } = specials;
  const bytes = {
    type: 'ByteLevel',
    add_prefix_space: settings.flag('add_prefix_space', false),
    use_regex: true,
  };
  return {
    added_tokens: addedTokens(vocab, specials, settings, files),
    normalizer: null,
    pre_tokenizer: bytes,
    model: {
      type: 'BPE',
      vocab,
      merges: linesOf(files.get('merges.txt')!).filter((line) => !line.startsWith('#version')),
    },
    post_processor: isRoberta
      ? { type: 'RobertaProcessing', cls: [cls, vocab[cls]], sep: [sep, vocab[sep]] }
      : bytes,
    decoder: bytes,
  };
}

/** Undefined where the files do not say enough. Other kinds split words by rules of their own. */
export function fromVocabulary(
  files: ReadonlyMap<string, string>,
  settings: Config,
  specials: Specials,
  modelType: string,
): Json | undefined {
  const kind = settings
    .text('tokenizer_class', modelType)
    .toLowerCase()
    .replace(/tokenizer(fast)?$/, '');
  if (['bert', 'distilbert'].includes(kind) && files.has('vocab.txt'))
    return wordPieces(files, settings, specials);
  const hasPairs =
    ['gpt2', 'roberta'].includes(kind) && files.has('vocab.json') && files.has('merges.txt');
  return hasPairs ? bytePairs(files, settings, specials, kind === 'roberta') : undefined;
}
