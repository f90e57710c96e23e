import { GraphError } from '../errors.ts';

/** Text that is not a graph. `line` and `column` count from 1. */
export class ParseError extends GraphError {
  override name = 'ParseError';
  readonly line: number;
  readonly column: number;

  constructor(line: number, column: number, message: string) {
    super(`line ${line}, column ${column}: ${message}`);
    this.line = line;
    this.column = column;
  }
}

const quoted = String.raw`"[^"\\\n]*(?:\\.[^"\\\n]*)*"`;
const word = String.raw`[A-Za-z_][\w.]*`;
const patterns = {
  symbol: /[()[\]{},:=@+*/]|-(?!\d|Infinity(?![\w.]))/y,
  label: new RegExp(String.raw`%(?:\d+|(?:${word}|${quoted})(?:#\d+)?)`, 'y'),
  number: /(?:-?(?:\d+(?:\.\d*)?(?:e[+-]?\d+)?|Infinity)|NaN)(?![\w.])/y,
  word: new RegExp(word, 'y'),
  string: new RegExp(quoted, 'y'),
  end: /$/y,
};
const kinds = Object.keys(patterns) as (keyof typeof patterns)[];
const blank = /\s+|\/\/.*/y;

export interface Token {
  readonly kind: keyof typeof patterns;
  readonly text: string;
  readonly offset: number;
}

/** Reads the text form one token at a time, skipping white space and `//` comments. */
export class Tokens {
  private readonly source: string;
  private upcoming: Token;

  constructor(source: string) {
    this.source = source;
    this.upcoming = this.scan(0);
  }

  peek(): Token {
    return this.upcoming;
  }

  take(kind: Token['kind'], expected: string): Token {
    const token = this.upcoming;
    if (token.kind !== kind) throw this.unexpected(expected);
    this.upcoming = this.scan(token.offset + token.text.length);
    return token;
  }

  /** Takes the next token if it is this one. */
  accept(text: string): boolean {
    if (this.upcoming.text !== text) return false;
    this.take(this.upcoming.kind, text);
    return true;
  }

  expect(text: string): void {
    if (!this.accept(text)) throw this.unexpected(`"${text}"`);
  }

  /** One or more items, with commas between. */
  separated<T>(item: () => T): T[] {
    const items = [item()];
    while (this.accept(',')) items.push(item());
    return items;
  }

  enclosed<T>(open: string, close: string, item: () => T): T[] {
    this.expect(open);
    const items = this.upcoming.text === close ? [] : this.separated(item);
    if (!this.accept(close)) throw this.unexpected(`"," or "${close}"`);
    return items;
  }

  /** A word, or a string without its quotes. */
  text(expected: string): string {
    return this.unquote(this.take(this.upcoming.kind === 'string' ? 'string' : 'word', expected));
  }

  unquote(token: Token): string {
    try {
      return token.text.startsWith('"') ? (JSON.parse(token.text) as string) : token.text;
    } catch {
      throw this.error(token, 'a string must be written as in JSON.');
    }
  }

  unexpected(expected: string): ParseError {
    const { kind, text } = this.upcoming;
    const found = kind === 'end' ? 'the end of the text' : JSON.stringify(text.slice(0, 40));
    return this.error(this.upcoming, `expected ${expected}, but found ${found}.`);
  }

  error({ offset }: { readonly offset: number }, message: string): ParseError {
    const lines = this.source.slice(0, offset).split('\n');
    return new ParseError(lines.length, lines[lines.length - 1].length + 1, message);
  }

  private scan(from: number): Token {
    let offset = from;
    for (blank.lastIndex = offset; blank.test(this.source);) offset = blank.lastIndex;
    for (const kind of kinds) {
      patterns[kind].lastIndex = offset;
      const match = patterns[kind].exec(this.source);
      if (match) return { kind, text: match[0], offset };
    }
    const rest = this.source.slice(offset, offset + 20).split(/\s/)[0];
    throw this.error({ offset }, `cannot read ${JSON.stringify(rest)}.`);
  }
}
