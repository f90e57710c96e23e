import { nodeBuiltin } from '../../tracer/internal.ts';
import { toPath } from '../io/files.ts';
import type { DatasetOptions } from './dataset.ts';
import { download } from './download.ts';

/** Where a data set is published. */
export interface Origin {
  /** Its folder in the cache. */
  readonly name: string;
  readonly url: string;
  readonly md5: Readonly<Record<string, string>>;
}

export interface DatasetFolder {
  /** The path of the first of these files that is in the folder. */
  find(names: readonly string[]): Promise<string | undefined>;
  /** Downloads a published file that `find` missed, if that is allowed, and gives its path. */
  obtain(name: string): Promise<string>;
}

function cacheFolder(): string {
  const { join } = nodeBuiltin('path');
  const { homedir } = nodeBuiltin('os');
  const { TRACEFUSE_CACHE: own, XDG_CACHE_HOME: shared } = process.env;
  return join(own || join(shared || join(homedir(), '.cache'), 'tracefuse'), 'datasets');
}

export async function openFolder(origin: Origin, options: DatasetOptions): Promise<DatasetFolder> {
  const { mkdir, stat } = nodeBuiltin('fs/promises', 'Loading a data set');
  const { join } = nodeBuiltin('path');
  const { dir, mirror, progress = true } = options;
  const mayDownload = options.download ?? (dir === undefined || mirror !== undefined);
  const folder = dir === undefined ? join(cacheFolder(), origin.name) : await toPath(dir);
  return {
    async find(names) {
      for (const name of names) {
        const stats = await stat(join(folder, name)).catch(() => undefined);
        if (stats?.isFile()) return join(folder, name);
      }
      return undefined;
    },
    async obtain(name) {
      if (!mayDownload) {
        throw new Error(
          `${folder} has neither ${name} nor its unpacked content. ` +
            'Check the folder, or pass { download: true } to fetch it there.',
        );
      }
      // The native backend keeps code in the same cache, and refuses one that others can write.
      if (dir === undefined) await mkdir(folder, { recursive: true, mode: 0o700 });
      const url = `${(mirror ?? origin.url).replace(/\/$/, '')}/${name}`;
      const path = join(folder, name);
      await download({ url, path, md5: origin.md5[name], progress });
      return path;
    },
  };
}
