import { FormatError } from '../../formats/index.ts';
import { quote } from '../checks.ts';
import { Config, isJson } from '../config.ts';
import { builtin } from './host.ts';

/** A model's files, wherever they are. */
export abstract class Repository {
  /** What the user called it. */
  readonly name: string;

  constructor(name: string) {
    this.name = name;
  }

  /** Whether it has the file, without fetching it. */
  abstract has(file: string): Promise<boolean>;

  protected abstract fetch(file: string): Promise<string | Blob | undefined>;

  /** What to say of a file that is needed and not there. */
  lacks(file: string): string {
    return `${this.name} has no ${file}.`;
  }

  /** Says that all files of the model have been read. */
  async settle(): Promise<void> {}

  /** The path or the content of a file, if there is one. Its name may come from another file. */
  async open(file: string): Promise<string | Blob | undefined> {
    if (/^([/\\]|[a-z]+:)|\0/i.test(file) || file.split(/[/\\]/).includes('..')) {
      throw new FormatError(
        `${this.name} names ${quote(file)}, which is outside its folder. Such a path is never read.`,
      );
    }
    return this.fetch(file);
  }

  async text(file: string): Promise<string | undefined> {
    const opened = await this.open(file);
    if (typeof opened !== 'string') return opened?.text();
    return new TextDecoder().decode(await builtin('fs').promises.readFile(opened));
  }

  /** Those of `files` that it has. */
  async texts(files: readonly string[]): Promise<Map<string, string>> {
    const texts = await Promise.all(files.map((file) => this.text(file)));
    return new Map(files.flatMap((file, i) => (texts[i] === undefined ? [] : [[file, texts[i]]])));
  }

  async config(file: string): Promise<Config | undefined> {
    const text = await this.text(file);
    return text === undefined ? undefined : parseConfig(text, `${this.name}/${file}`);
  }
}

export function parseJson(text: string, file: string): unknown {
  try {
    return JSON.parse(text);
  } catch (cause) {
    throw new FormatError(`${file} is not valid JSON. It may be cut short: get it again.`, {
      cause,
    });
  }
}

/** An absent file has no fields. */
export function parseConfig(text: string | undefined, file: string): Config {
  const fields = parseJson(text ?? '{}', file);
  if (isJson(fields)) return new Config(fields, file);
  throw new FormatError(`${file} must hold a JSON object.`);
}

export class Folder extends Repository {
  async has(file: string): Promise<boolean> {
    return (await this.fetch(file)) !== undefined;
  }

  protected async fetch(file: string): Promise<string | undefined> {
    const path = builtin('path').join(this.name, file);
    return builtin('fs').existsSync(path) ? path : undefined;
  }
}
