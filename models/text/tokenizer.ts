import { type Tensor, tensor } from '../../tracer/index.ts';
import { quote, refuseUnknown } from '../checks.ts';
import type { Message } from './template.ts';

/** One text, or a pair such as a question and a passage. */
export type Text = string | readonly [string, string];

export interface BatchOptions {
  /** Cuts each text to the model's context, or to so many tokens. Otherwise a longer one is an error. */
  readonly truncate?: boolean | number;
}

/** Each is i32 `[texts, longest]`, padded on the right. */
export interface TokenBatch {
  readonly ids: Tensor;
  readonly mask: Tensor;
  /** Only with pairs: which of its texts each token is from. */
  readonly types?: Tensor;
}

export interface Tokenizer {
  /** Unless `special` is false, with the tokens that the model expects round a text. */
  encode(text: Text, options?: BatchOptions & { readonly special?: boolean }): number[];
  /** With `special: false`, tokens such as padding are left out. */
  decode(ids: ArrayLike<number>, options?: { readonly special?: boolean }): string;
  batch(texts: readonly Text[], options?: BatchOptions): TokenBatch;
  /** Messages as text, by the model's chat template. Unless the last is the assistant's, it ends where an answer starts. */
  chat(messages: readonly Message[]): string;
  /** The id that `batch` pads with. */
  readonly padId: number;
}

export interface Tokens {
  readonly ids: number[];
  readonly types?: number[];
}

/** What the tasks and `savePretrained` need of a tokenizer besides. */
export interface Workings {
  readonly files: ReadonlyMap<string, string>;
  readonly endId: number | undefined;
  /** With at most `limit` tokens, which may be Infinity. */
  tokens(text: Text, limit: number, special?: boolean): Tokens;
  /** Of ids that need not start or end a text, with no special token and no tidying. */
  spell(ids: number[]): string;
}

export const workings = new WeakMap<Tokenizer, Workings>();

export function workingsOf(caller: string, tokenizer: Tokenizer | undefined): Workings {
  const found = tokenizer && workings.get(tokenizer);
  if (found) return found;
  if (tokenizer)
    throw new TypeError(`${caller}: the tokenizer must be one that fromPretrained gave.`);
  throw new Error(
    `${caller}: text needs a tokenizer, and this model came with none. Put its tokenizer.json beside it.`,
  );
}

export function limitFor({ truncate = false }: BatchOptions, context: number): number {
  if (typeof truncate === 'boolean') return truncate ? context : Infinity;
  if (Number.isInteger(truncate) && truncate > 0) return Math.min(truncate, context);
  throw new RangeError(
    `truncate must be true, false or a number of tokens, not ${quote(truncate)}.`,
  );
}

export function tokensOfAll(
  own: Workings,
  texts: readonly Text[],
  options: BatchOptions,
  context: number,
): Tokens[] {
  refuseUnknown('batch', options, ['truncate']);
  if (!Array.isArray(texts)) throw new TypeError(`Give a list of texts, not ${quote(texts)}.`);
  const limit = limitFor(options, context);
  return texts.map((text, i) => {
    const tokens = own.tokens(text, limit);
    if (tokens.ids.length <= context) return tokens;
    throw new RangeError(
      `Text ${i} has ${tokens.ids.length} tokens, past the model's context of ${context}. Split it, or pass { truncate: true } to cut it short.`,
    );
  });
}

export function padded(rows: readonly Tokens[], padId: number): TokenBatch {
  const longest = rows.reduce((most, { ids }) => Math.max(most, ids.length), 1);
  const table = (fill: number, valuesOf: (row: Tokens) => readonly number[]): Tensor => {
    const data = new Int32Array(rows.length * longest).fill(fill);
    rows.forEach((row, i) => data.set(valuesOf(row), i * longest));
    return tensor(data, { shape: [rows.length, longest] });
  };
  return {
    ids: table(padId, ({ ids }) => ids),
    mask: table(0, ({ ids }) => ids.map(() => 1)),
    ...(rows.some(({ types }) => types) && { types: table(0, ({ types = [] }) => types) }),
  };
}
