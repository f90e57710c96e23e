import type { Routine } from './routine.ts';

/** Memory that a cache's routines may hold between them, besides the newest one's. */
const maxHeldBytes = 2 ** 30;

/** Keeps the routines used most recently, and disposes of the rest. */
export class RoutineCache<Key, Entry extends { readonly routine: Routine }> {
  private readonly entries = new Map<Key, Entry>();
  private readonly capacity: number;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get(key: Key): Entry | undefined {
    const entry = this.entries.get(key);
    if (entry) {
      this.entries.delete(key);
      this.entries.set(key, entry);
    }
    return entry;
  }

  /** Adds an entry under a key that has none. */
  add(key: Key, entry: Entry): Entry {
    let heldBytes = this.values().reduce((sum, { routine }) => sum + routine.heldBytes, 0);
    for (const [oldest, { routine }] of this.entries) {
      if (this.entries.size < this.capacity && heldBytes <= maxHeldBytes) break;
      heldBytes -= routine.heldBytes;
      this.delete(oldest);
    }
    this.entries.set(key, entry);
    return entry;
  }

  delete(key: Key): void {
    const routine = this.entries.get(key)?.routine;
    if (!routine) return;
    this.entries.delete(key);
    routine.dispose();
  }

  clear(): void {
    for (const key of this.entries.keys()) this.delete(key);
  }

  /** Least recently used first. */
  values(): Entry[] {
    return [...this.entries.values()];
  }
}
