import { quote } from '../checks.ts';
import { BrowserStore } from './browser-store.ts';
import { DiskStore, storedToken } from './disk-store.ts';
import { downloadFailed, type Expected, reasonOf, verified } from './download.ts';
import { environment, hasFiles } from './host.ts';
import type { Reporting } from './progress.ts';
import { Repository } from './repository.ts';
import type { Store } from './store.ts';

export interface HubOptions {
  /** A branch, tag or commit on the hub: `'main'` unless given. */
  readonly revision?: string;
  /** For a gated or private model: `HF_TOKEN`, or what `hf auth login` stored, unless given. */
  readonly token?: string;
  /** Told how each download goes. Unless given, Node shows a bar; false shows nothing. */
  readonly progress?: Reporting;
}

type Listing = ReadonlyMap<string, Expected & { readonly id: string }>;

/** Commits and ids come from the server, and become paths. */
const isHash = (text: string): boolean => /^[0-9a-f]{40,64}$/.test(text);
const waitSeconds = 10;

/** A model on the Hugging Face hub at one commit, through the local cache. */
export class Hub extends Repository {
  private readonly endpoint = (environment('HF_ENDPOINT') ?? 'https://huggingface.co').replace(
    /\/+$/,
    '',
  );
  private readonly store: Store;
  private readonly options: HubOptions;
  private commit = '';
  /** Why only the cache is used, if so. */
  private offline: string | undefined;
  private listing: Promise<Listing> | undefined;

  private constructor(name: string, options: HubOptions) {
    super(name);
    this.options = options;
    this.store = hasFiles ? new DiskStore(name) : new BrowserStore(`${this.endpoint}/${name}`);
  }

  static async open(name: string, options: HubOptions): Promise<Hub> {
    const token =
      options.token ?? environment('HF_TOKEN') ?? (hasFiles ? await storedToken() : undefined);
    const hub = new Hub(name, { ...options, token });
    hub.commit = await hub.resolve(options.revision ?? 'main');
    return hub;
  }

  async has(file: string): Promise<boolean> {
    const found = await this.store.find({ commit: this.commit, file });
    return found ? found !== 'absent' : !this.offline && (await this.list()).has(file);
  }

  override lacks(file: string): string {
    return this.offline ? this.notCached(`${file} of ${this.name}`) : super.lacks(file);
  }

  protected async fetch(file: string): Promise<string | Blob | undefined> {
    const entry = { commit: this.commit, file };
    const found = await this.store.find(entry);
    if (found || this.offline) return typeof found === 'object' ? found.content : undefined;
    const listed = (await this.list()).get(file);
    if (listed) return this.store.add(entry, listed.id, () => this.download(listed));
    await this.store.markAbsent(entry);
    return undefined;
  }

  private async resolve(revision: string): Promise<string> {
    if (!/^\w[\w.-]*(\/\w[\w.-]*)*$/.test(revision))
      throw new RangeError(
        `revision must name a branch, a tag or a commit, not ${quote(revision)}.`,
      );
    if (/^(1|on|yes|true)$/i.test(environment('HF_HUB_OFFLINE') ?? ''))
      this.offline = 'HF_HUB_OFFLINE is set';
    if (isHash(revision)) return revision;
    const known = await this.store.commitOf(revision);
    const cached = known && isHash(known) ? known : undefined;
    try {
      if (!this.offline) return await this.latest(revision);
    } catch (error) {
      const refusal = this.refusal(statusOf(error), revision);
      if (refusal && !cached) throw refusal;
      this.offline = `${this.endpoint} could not be reached (${reasonOf(error)})`;
    }
    if (cached) return cached;
    throw new Error(this.notCached(this.name));
  }

  private async latest(revision: string): Promise<string> {
    const { modelInfo } = await import('@huggingface/hub');
    const { sha } = await modelInfo({
      name: this.name,
      revision,
      additionalFields: ['sha'],
      ...this.access(),
    });
    if (!isHash(sha)) throw new Error('it gave no commit');
    return sha;
  }

  /** Makes this commit the one that is used with no network. Call it once all files are here. */
  override async settle(): Promise<void> {
    const { revision = 'main' } = this.options;
    if (revision !== this.commit)
      await this.store.remember(revision, this.commit).catch(() => undefined);
  }

  private list(): Promise<Listing> {
    const read = async (): Promise<Listing> => {
      const { listFiles } = await import('@huggingface/hub');
      const listing = new Map();
      const request = { repo: this.name, revision: this.commit, recursive: true, ...this.access() };
      for await (const { type, path, size, oid, lfs } of listFiles(request)) {
        const id = lfs?.oid ?? oid ?? '';
        if (type === 'file' && isHash(id))
          listing.set(path, { file: path, id, size: lfs?.size ?? size, sha256: lfs?.oid });
      }
      return listing;
    };
    return (this.listing ??= read().catch((cause: unknown) => {
      throw (
        this.refusal(statusOf(cause), this.commit) ??
        downloadFailed(`the list of ${this.name}'s files`, cause)
      );
    }));
  }

  private async *download(expected: Expected): AsyncGenerator<Uint8Array<ArrayBuffer>> {
    const path = expected.file.split('/').map(encodeURIComponent).join('/');
    let refusal: Error | undefined;
    try {
      const response = await fetch(`${this.endpoint}/${this.name}/resolve/${this.commit}/${path}`, {
        headers: this.headers(),
      });
      if (!response.ok) {
        await response.body?.cancel();
        if (response.status !== 404) refusal = this.refusal(response.status, this.commit);
        throw new Error(`the server answered ${response.status}`);
      }
      yield* verified(response, expected, this.options.progress ?? true);
    } catch (cause) {
      throw refusal ?? downloadFailed(`${expected.file} of ${this.name}`, cause);
    }
  }

  private headers(): Record<string, string> {
    return this.options.token ? { Authorization: `Bearer ${this.options.token}` } : {};
  }

  private access(): { hubUrl: string; fetch: typeof fetch } {
    const signal = (): AbortSignal => AbortSignal.timeout(1000 * waitSeconds);
    return {
      hubUrl: this.endpoint,
      fetch: (url, init) =>
        fetch(url, { ...init, headers: { ...init?.headers, ...this.headers() }, signal: signal() }),
    };
  }

  /** The hub answers alike for a model that is hidden and for one that does not exist. */
  private refusal(status: number | undefined, revision: string): Error | undefined {
    if (!status || ![401, 403, 404].includes(status)) return undefined;
    const token = this.options.token
      ? 'check that your token (HF_TOKEN) may read it'
      : 'set HF_TOKEN';
    return new Error(
      `${quote(this.name)} is no folder here, and the hub does not give it at ${quote(revision)} (status ${status}). ` +
        `It may not exist: check the name. If it is gated or private, accept its terms at ${this.endpoint}/${this.name}, and ${token}.`,
    );
  }

  private notCached(what: string): string {
    return `${what} is not in the cache, and ${this.offline}. Load it once with the network, or give a folder that holds it.`;
  }
}

function statusOf(error: unknown): number | undefined {
  return (error as { statusCode?: number }).statusCode;
}
