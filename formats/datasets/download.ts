import { nodeBuiltin, optionalPackage } from '../../tracer/internal.ts';
import { FormatError, messageOf } from '../io/errors.ts';
import { writeAtomically } from '../io/files.ts';

export interface Download {
  readonly url: string;
  /** The checksum that the data set's publisher gives. */
  readonly md5: string;
  readonly path: string;
  readonly progress: boolean;
}

/** Over five times the largest data set, so that an endless reply cannot fill the disk. */
const maxDownloadBytes = 2 ** 30;

interface Bar {
  update(bytes: number): void;
  stop(): void;
}

async function startBar(name: string, total: number): Promise<Bar> {
  const { default: library } = await optionalPackage<{ default: typeof import('cli-progress') }>(
    'cli-progress',
    'The progress bar',
  );
  const format = total ? '{name} {bar} {percentage}% of {size} MB, {eta_formatted} left' : '{name}';
  const bar = new library.SingleBar({
    format,
    barsize: 24,
    noTTYOutput: true,
    notTTYSchedule: 10_000,
  });
  bar.start(total, 0, { name, size: (total / 1e6).toFixed(1) });
  return bar;
}

async function* verifiedChunks({ url, md5, path, progress }: Download): AsyncGenerator<Uint8Array> {
  const hash = nodeBuiltin('crypto').createHash('md5');
  const { basename } = nodeBuiltin('path');
  const response = await fetch(url);
  if (!response.ok || !response.body) {
    await response.body?.cancel();
    throw new FormatError(`the server answered ${response.status} ${response.statusText}`);
  }
  const total = Number(response.headers.get('content-length'));
  const bar = progress ? await startBar(basename(path), total) : undefined;
  let received = 0;
  try {
    for await (const chunk of response.body) {
      received += chunk.length;
      if (received > maxDownloadBytes) throw new FormatError('it is over the limit of 1 GiB');
      hash.update(chunk);
      bar?.update(received);
      yield chunk;
    }
  } finally {
    bar?.stop();
  }
  const actual = hash.digest('hex');
  if (actual !== md5) throw new FormatError(`its MD5 checksum is ${actual}, not ${md5}`);
}

function rootCause(error: unknown): unknown {
  return error instanceof Error && error.cause ? rootCause(error.cause) : error;
}

/** Fetches a file. It appears at its path only once it is whole and matches its checksum. */
export async function download(request: Download): Promise<void> {
  try {
    await writeAtomically(request.path, verifiedChunks(request));
  } catch (cause) {
    throw new Error(
      `Could not download ${request.url}: ${messageOf(rootCause(cause))}. ` +
        `Try again, pass { mirror }, or put the file at ${request.path} yourself.`,
      { cause },
    );
  }
}
