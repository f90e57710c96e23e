import type { Entry, Store } from './store.ts';

/** Cache Storage. Where a page has none, or it is full, files are fetched each time. */
export class BrowserStore implements Store {
  private readonly base: string;

  /** `base` is the model's address. */
  constructor(base: string) {
    this.base = base;
  }

  async commitOf(revision: string): Promise<string | undefined> {
    return (await this.match(`refs/${revision}`))?.text();
  }

  remember(revision: string, commit: string): Promise<void> {
    return this.put(`refs/${revision}`, commit);
  }

  async find({ commit, file }: Entry): ReturnType<Store['find']> {
    const response = await this.match(`resolve/${commit}/${file}`);
    if (response) return { content: await response.blob() };
    return (await this.match(`absent/${commit}/${file}`)) && 'absent';
  }

  markAbsent({ commit, file }: Entry): Promise<void> {
    return this.put(`absent/${commit}/${file}`, '');
  }

  async add(
    { commit, file }: Entry,
    _id: string,
    chunks: () => AsyncIterable<Uint8Array<ArrayBuffer>>,
  ): Promise<Blob> {
    const content = await blobOf(chunks());
    await this.put(`resolve/${commit}/${file}`, content);
    return content;
  }

  private async match(key: string): Promise<Response | undefined> {
    return (await openCache())?.match(`${this.base}/${key}`);
  }

  private async put(key: string, content: string | Blob): Promise<void> {
    await (
      await openCache()
    )
      ?.put(`${this.base}/${key}`, new Response(content))
      .catch((error: unknown) => {
        console.warn(
          `tracefuse: ${key} will be fetched again next time, as it could not be kept: ${error}`,
        );
      });
  }
}

async function openCache(): Promise<Cache | undefined> {
  return globalThis.caches?.open('tracefuse-models').catch(() => undefined);
}

export async function blobOf(chunks: AsyncIterable<Uint8Array<ArrayBuffer>>): Promise<Blob> {
  const parts: Uint8Array<ArrayBuffer>[] = [];
  for await (const chunk of chunks) parts.push(chunk);
  return new Blob(parts);
}
