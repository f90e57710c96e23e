// A large file that stays open, so that weights which a device has rearranged need no copy in memory.
import type { BigIntStats } from 'node:fs';
import { nodeBuiltin, type Source } from '../../tracer/internal.ts';
import { readFully } from './files.ts';

/** A smaller file is not worth a descriptor. */
const leastBytes = 32 * 2 ** 20;
/** Some file systems count time in steps this long, and would not show a change to a newer file. */
const settledMilliseconds = 2000;
/** So much of each part is remembered, in case a change leaves the file's time as it was. */
const sampleBytes = 256;

const closer = new FinalizationRegistry<number>((fd) => nodeBuiltin('fs').close(fd, () => {}));

/** Deleting the file, or renaming another over it, does no harm. Once it is written to, reads fail. */
export class KeptFile {
  private readonly path: string;
  private readonly fd: number;
  private readonly stats: BigIntStats;

  private constructor(path: string, fd: number, stats: BigIntStats) {
    this.path = path;
    this.fd = fd;
    this.stats = stats;
    closer.register(this, fd);
  }

  /** The file that `stats` are of, unless it is better read now. Windows could not replace an open one. */
  static at(path: string, stats: BigIntStats): KeptFile | undefined {
    const isSettled = Date.now() - Number(stats.mtimeMs) >= settledMilliseconds;
    if (stats.size < leastBytes || !isSettled || process.platform === 'win32') return undefined;
    const file = new KeptFile(path, nodeBuiltin('fs').openSync(path, 'r'), stats);
    return file.isUnchanged() ? file : undefined;
  }

  part(start: number, bytes: number): Source {
    const sampleNow = (): Uint8Array => {
      const sample = new Uint8Array(Math.min(sampleBytes, bytes));
      readFully(this.fd, sample, start + Math.floor((bytes - sample.length) / 2));
      return sample;
    };
    const sample = sampleNow();
    const fill = (target: Uint8Array, offset = 0): void => {
      if (this.isUnchanged()) readFully(this.fd, target, start + offset);
      // Also afterwards, as a writer may have begun meanwhile.
      if (this.isUnchanged() && sampleNow().every((byte, at) => byte === sample[at])) return;
      throw new Error(
        `${this.path} was overwritten while a model still had weights in it. Import it again. To ` +
          "avoid this, rename a new file over the old one, or import the file's bytes.",
      );
    };
    return {
      bytes,
      isLasting: true,
      fill,
      read({ offset, bytes: length }) {
        const piece = new Uint8Array(length);
        fill(piece, offset);
        return piece;
      },
    };
  }

  private isUnchanged(): boolean {
    const now = nodeBuiltin('fs').fstatSync(this.fd, { bigint: true });
    return (['dev', 'ino', 'size', 'mtimeNs'] as const).every(
      (key) => now[key] === this.stats[key],
    );
  }
}
