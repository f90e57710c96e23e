import { FormatError } from '../formats/index.ts';
import { quote } from './checks.ts';

export type Json = Readonly<Record<string, unknown>>;

/** The fields of `config.json`, under their own names. */
export interface ModelConfig extends Json {
  readonly model_type: string;
  readonly architectures: readonly string[];
  readonly id2label?: Readonly<Record<string, string>>;
}

export function isJson(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isSize(value: unknown): boolean {
  return Number.isInteger(value) && (value as number) > 0;
}

/** The settings in one of a model's files. A null counts as absent, and a fault names its field. */
export class Config {
  readonly fields: Json;
  private readonly file: string;

  constructor(fields: Json, file: string) {
    this.fields = fields;
    this.file = file;
  }

  /** A copy with these changes, of which undefined removes a field. */
  with(changes: Json): Config {
    const entries = Object.entries({ ...this.fields, ...changes });
    return new Config(
      Object.fromEntries(entries.filter(([, value]) => value !== undefined)),
      this.file,
    );
  }

  has(name: string): boolean {
    return this.get(name) !== undefined;
  }

  get(name: string): unknown {
    return Object.hasOwn(this.fields, name) ? (this.fields[name] ?? undefined) : undefined;
  }

  size(name: string, fallback?: number): number {
    return this.checked(name, fallback, 'a whole number from 1', isSize);
  }

  sizes(name: string, fallback?: number[]): number[] {
    const holds = (value: unknown): boolean => Array.isArray(value) && value.every(isSize);
    return this.checked(name, fallback, 'a list of whole numbers from 1', holds);
  }

  number(name: string, fallback?: number): number {
    return this.checked(name, fallback, 'a number', Number.isFinite);
  }

  /** One number, or a list of them. */
  numbers(name: string, fallback: number[] = []): number[] {
    const holds = (value: unknown): boolean => [value].flat().every(Number.isFinite);
    return [this.checked(name, fallback, 'numbers', holds)].flat();
  }

  flag(name: string, fallback: boolean): boolean {
    return this.checked(name, fallback, 'true or false', (value) => typeof value === 'boolean');
  }

  text(name: string, fallback?: string): string {
    return this.checked(name, fallback, 'text', (value) => typeof value === 'string');
  }

  section(name: string): Config {
    return new Config(this.checked(name, {}, 'an object', isJson), `${this.file}, in ${name}`);
  }

  choice<T>(name: string, table: Readonly<Record<string, T>>, fallback?: string): T {
    const key = String(this.get(name) ?? fallback);
    if (Object.hasOwn(table, key)) return table[key];
    return this.refuse(name, `Those that are: ${Object.keys(table).join(', ')}.`);
  }

  /** Refuses each of these fields unless it is absent, empty or has the given value. */
  only(
    supported: Json,
    advice = 'Export the model to ONNX, and use importOnnx from tracefuse/onnx.',
  ): void {
    for (const [name, value] of Object.entries(supported)) {
      const given = this.get(name) ?? value;
      if (given === value || (typeof given === 'object' && Object.keys(given!).length === 0))
        continue;
      this.refuse(name, advice);
    }
  }

  refuse(name: string, advice: string): never {
    throw new FormatError(
      `${this.file}: ${name} is ${quote(this.get(name))}, which is not supported. ${advice}`,
    );
  }

  private checked<T>(
    name: string,
    fallback: T | undefined,
    wanted: string,
    holds: (value: unknown) => boolean,
  ): T {
    const value = this.get(name) ?? fallback;
    if (holds(value)) return value as T;
    const found = value === undefined ? 'is missing' : `is ${quote(value)}`;
    throw new FormatError(`${this.file}: ${name} must be ${wanted}, but ${found}.`);
  }
}
