/** One file of a model at one commit. */
export interface Entry {
  readonly commit: string;
  readonly file: string;
}

/** Where one model's downloads are kept. */
export interface Store {
  commitOf(revision: string): Promise<string | undefined>;
  remember(revision: string, commit: string): Promise<void>;
  /** The file, or 'absent' if the model is known to have none. */
  find(entry: Entry): Promise<{ content: string | Blob } | 'absent' | undefined>;
  markAbsent(entry: Entry): Promise<void>;
  /** Keeps nothing if the chunks fail. `id` names the content, which commits may share. */
  add(
    entry: Entry,
    id: string,
    chunks: () => AsyncIterable<Uint8Array<ArrayBuffer>>,
  ): Promise<string | Blob>;
}
