import { builtin, environment, writeWhole } from './host.ts';
import type { Entry, Store } from './store.ts';

function expanded(path: string): string {
  return path.replace(/^~(?=$|[/\\])/, () => builtin('os').homedir());
}

function home(): string {
  const usual = builtin('path').join(environment('XDG_CACHE_HOME') ?? '~/.cache', 'huggingface');
  return expanded(environment('HF_HOME') ?? usual);
}

function readLine(path: string): Promise<string | undefined> {
  return builtin('fs')
    .promises.readFile(path, 'utf8')
    .then(
      (text) => text.trim(),
      () => undefined,
    );
}

/** What `hf auth login` stored. */
export function storedToken(): Promise<string | undefined> {
  return readLine(environment('HF_TOKEN_PATH') ?? builtin('path').join(home(), 'token'));
}

/** The cache that Python's huggingface_hub uses, in its layout. */
export class DiskStore implements Store {
  private readonly root: string;

  constructor(model: string) {
    const { join } = builtin('path');
    const cache =
      environment('HF_HUB_CACHE') ?? environment('HUGGINGFACE_HUB_CACHE') ?? join(home(), 'hub');
    this.root = join(expanded(cache), `models--${model.replace('/', '--')}`);
  }

  commitOf(revision: string): Promise<string | undefined> {
    return readLine(this.pathOf('refs', revision));
  }

  async remember(revision: string, commit: string): Promise<void> {
    if ((await this.commitOf(revision)) !== commit)
      await writeWhole(this.pathOf('refs', revision), commit);
  }

  async find({ commit, file }: Entry): ReturnType<Store['find']> {
    const { existsSync } = builtin('fs');
    const content = this.pathOf('snapshots', commit, file);
    if (existsSync(content)) return { content };
    return existsSync(this.pathOf('.no_exist', commit, file)) ? 'absent' : undefined;
  }

  async markAbsent({ commit, file }: Entry): Promise<void> {
    // The mark only saves a request, and a cache may be read-only.
    await writeWhole(this.pathOf('.no_exist', commit, file), '').catch(() => undefined);
  }

  async add(
    { commit, file }: Entry,
    id: string,
    chunks: () => AsyncIterable<Uint8Array>,
  ): Promise<string> {
    const [{ existsSync, promises: files }, { dirname, relative }] = [
      builtin('fs'),
      builtin('path'),
    ];
    const [blob, link] = [this.pathOf('blobs', id), this.pathOf('snapshots', commit, file)];
    if (!existsSync(blob)) await writeWhole(blob, chunks());
    await files.mkdir(dirname(link), { recursive: true });
    await files.symlink(relative(dirname(link), blob), link).catch(async () => {
      // Another process may have made the link, and Windows may allow none.
      if (!existsSync(link)) await files.rename(blob, link);
    });
    return link;
  }

  private pathOf(...steps: string[]): string {
    return builtin('path').join(this.root, ...steps);
  }
}
