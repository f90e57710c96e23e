import { parseArgs } from 'node:util';
import type { DeviceChoice } from 'tracefuse';

export interface Options {
  /** A folder of images, or a file of text or CSV. */
  readonly data: string | undefined;
  readonly epochs: number;
  /** Uses only this many examples, or characters. */
  readonly limit: number;
  readonly device: DeviceChoice | undefined;
  /** The folder that pictures go to. */
  readonly out: string;
}

/** Reads the flags that all examples share. */
export function readOptions(defaults: { epochs: number }): Options {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { data: text, epochs: text, limit: text, device: text, out: text },
  });
  return {
    data: values.data,
    epochs: count('epochs', values.epochs) ?? defaults.epochs,
    limit: count('limit', values.limit) ?? Infinity,
    device: values.device as DeviceChoice | undefined,
    out: values.out ?? 'out',
  };
}

function count(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new RangeError(`--${flag} takes a positive whole number, not "${text}".`);
}
