import { blobOf, BrowserStore } from './browser-store.ts';
import { downloadFailed, verified } from './download.ts';
import type { Reporting } from './progress.ts';
import { Repository } from './repository.ts';

/** A model's folder on any web server. A file with an ETag is kept, and fetched again when that changes. */
export class WebFolder extends Repository {
  private readonly progress: Reporting;

  constructor(address: string, progress: Reporting) {
    super(address.replace(/\/+$/, ''));
    this.progress = progress;
  }

  async has(file: string): Promise<boolean> {
    return (await this.request(file, 'HEAD')) !== undefined;
  }

  protected async fetch(file: string): Promise<Blob | string | undefined> {
    try {
      const response = await this.request(file, 'GET');
      if (!response) return undefined;
      const chunks = (): ReturnType<typeof verified> => verified(response, { file }, this.progress);
      const tag = response.headers.get('etag');
      if (!tag) return await blobOf(chunks());
      const [store, entry] = [
        new BrowserStore(this.name),
        { commit: encodeURIComponent(tag), file },
      ];
      const found = await store.find(entry);
      if (typeof found !== 'object') return await store.add(entry, tag, chunks);
      await response.body?.cancel();
      return found.content;
    } catch (cause) {
      throw downloadFailed(`${this.name}/${file}`, cause);
    }
  }

  private async request(file: string, method: string): Promise<Response | undefined> {
    const response = await fetch(
      `${this.name}/${file.split('/').map(encodeURIComponent).join('/')}`,
      { method },
    );
    // The server of a single-page app answers every unknown path with that page.
    const isPage = response.ok && response.headers.get('content-type')?.startsWith('text/html');
    if (response.ok && !isPage) return response;
    await response.body?.cancel();
    if (isPage || response.status === 404) return undefined;
    throw new Error(`the server answered ${response.status}`);
  }
}
