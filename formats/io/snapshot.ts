// A private copy of a large file, so that weights which a device has rearranged need no copy in memory.
import { nodeBuiltin, type Source } from '../../tracer/internal.ts';
import { readFully } from './files.ts';

/** A smaller file is not worth a descriptor. */
const leastBytes = 32 * 2 ** 20;

const closer = new FinalizationRegistry<number>((fd) => nodeBuiltin('fs').close(fd, () => {}));

/** It has no name, so nothing can change it, and the system frees it once it is closed. */
export class Snapshot {
  private readonly fd: number;

  private constructor(fd: number) {
    this.fd = fd;
    closer.register(this, fd);
  }

  /** Nothing where the file is better read now: Windows cannot unlink an open file, and a disk may be full. */
  static async of(path: string, bytes: number): Promise<Snapshot | undefined> {
    if (bytes < leastBytes || process.platform === 'win32') return undefined;
    const [fs, { join }] = [nodeBuiltin('fs'), nodeBuiltin('path')];
    let folder: string | undefined;
    try {
      folder = await fs.promises.mkdtemp(join(nodeBuiltin('os').tmpdir(), 'tracefuse-'));
      const { bavail, bsize } = await fs.promises.statfs(folder);
      if (bavail * bsize < 4 * bytes) return undefined;
      const copy = join(folder, 'snapshot');
      await fs.promises.copyFile(path, copy, fs.constants.COPYFILE_FICLONE);
      return new Snapshot(fs.openSync(copy, 'r'));
    } catch {
      return undefined;
    } finally {
      if (folder) await fs.promises.rm(folder, { recursive: true, force: true });
    }
  }

  part(start: number, bytes: number): Source {
    const fill = (target: Uint8Array, offset = 0): void =>
      readFully(this.fd, target, start + offset);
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
}
