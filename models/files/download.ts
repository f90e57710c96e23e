import { builtin, hasFiles } from './host.ts';
import { type Reporting, startMeter } from './progress.ts';

/** What a file must turn out to be, as far as that is known. */
export interface Expected {
  readonly file: string;
  readonly size?: number;
  readonly sha256?: string;
}

/** The body's chunks. If they are not the whole file, it fails before it ends. */
export async function* verified(
  response: Response,
  { file, size, sha256 }: Expected,
  reporting: Reporting,
): AsyncGenerator<Uint8Array<ArrayBuffer>> {
  const hash = sha256 && hasFiles ? builtin('crypto').createHash('sha256') : undefined;
  const meter = await startMeter(
    file,
    size ?? Number(response.headers.get('content-length')),
    reporting,
  );
  const reader = response.body!.getReader();
  let loaded = 0;
  try {
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      loaded += part.value.length;
      if (loaded > (size ?? Infinity)) throw new Error(`it is longer than its ${size} bytes`);
      hash?.update(part.value);
      meter?.update(loaded);
      yield part.value;
    }
  } finally {
    meter?.stop();
    reader.cancel().catch(() => undefined);
  }
  if (loaded < (size ?? 0)) throw new Error(`it was cut short at ${loaded} of ${size} bytes`);
  if (hash && hash.digest('hex') !== sha256) throw new Error('its checksum is wrong');
}

export function reasonOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause ? reasonOf(error.cause) : error.message;
}

export function downloadFailed(what: string, cause: unknown): Error {
  return new Error(
    `The download of ${what} failed (${reasonOf(cause)}), and no incomplete file was kept. Check the network and the free space, and try again.`,
    { cause },
  );
}
