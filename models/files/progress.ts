import { hasFiles } from './host.ts';

/** How far the download of one file has come, in bytes. */
export interface Progress {
  readonly file: string;
  readonly loaded: number;
  readonly total: number;
}

/** False for silence. Unless given, Node shows a bar on standard error. */
export type Reporting = boolean | ((progress: Progress) => void);

/** Smaller files come too quickly to watch. */
const leastShown = 5e6;

export interface Meter {
  update(loaded: number): void;
  stop(): void;
}

export async function startMeter(
  file: string,
  total: number,
  reporting: Reporting,
): Promise<Meter | undefined> {
  if (typeof reporting === 'function')
    return { update: (loaded) => reporting({ file, loaded, total }), stop() {} };
  if (!reporting || !hasFiles || total < leastShown) return undefined;
  // By a name that bundlers cannot follow, as the package is for Node alone.
  const name = 'cli-progress';
  const { default: library } = (await import(
    /* @vite-ignore */ /* webpackIgnore: true */ name
  )) as {
    default: typeof import('cli-progress');
  };
  const format = `{file} {bar} {percentage}% of ${(total / 1e6).toFixed(0)} MB, {eta_formatted} left`;
  const bar = new library.SingleBar({
    format,
    barsize: 24,
    noTTYOutput: true,
    notTTYSchedule: 10_000,
  });
  bar.start(total, 0, { file: file.replace(/\p{C}/gu, '?') });
  return bar;
}
