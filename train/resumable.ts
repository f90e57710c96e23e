/** Something that a checkpoint can hold and later put back as it was. */
export interface Resumable<State = unknown> {
  /** A tree of plain values and tensors. */
  saveState(): State;
  /**
   * Checks a saved state, throwing if it does not fit, and returns the function that puts it
   * back. The two halves let a checkpoint that is refused change nothing.
   */
  prepareRestore(state: State): () => void;
}

export function isResumable(value: unknown): value is Resumable {
  const candidate = value as Partial<Resumable> | null | undefined;
  return (
    typeof candidate?.saveState === 'function' && typeof candidate.prepareRestore === 'function'
  );
}
