import type { Temporary } from '../../../ir/plan.ts';
import type { Target } from '../../../ir/target.ts';

export interface Lifetime extends Pick<Temporary, 'bytes' | 'first' | 'last'> {
  /** Values that share a step with this one, where one of the two is written. */
  readonly rivals: ReadonlySet<Lifetime>;
}

export interface Placement {
  readonly arenas: number[];
  /** One for each lifetime, in the order given. */
  readonly temporaries: Temporary[];
}

/** Fitting values into gaps takes quadratic time, so only this many of the largest are fitted. */
const mostFitted = 4096;

/** Placements of single values that the search may try in all. */
const searchBudget = 8000;
const goodEnough = 1.03;

/**
 * Largest first is usually best, since small values fill the gaps that large ones leave. Where it
 * wastes room, a few shaken versions of that order are tried too.
 */
export function placeTemporaries(lifetimes: readonly Lifetime[], target: Target): Placement {
  const largestFirst = lifetimes.toSorted((x, y) => y.bytes - x.bytes);
  const fitted = largestFirst.slice(0, mostFitted);
  const fitAll = (order: readonly Lifetime[]): Arenas => {
    const arenas = new Arenas(target);
    for (const lifetime of order) arenas.fit(lifetime);
    return arenas;
  };
  let state = 1;
  const shake = (): number => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff;

  let best = fitAll(fitted);
  const wanted = goodEnough * mostBytesLive(fitted) + target.alignment * fitted.length;
  for (
    let tried = fitted.length;
    tried < searchBudget && best.bytes > wanted;
    tried += fitted.length
  ) {
    const priorities = new Map(fitted.map((each) => [each, each.bytes * 16 ** shake()]));
    const next = fitAll(fitted.toSorted((x, y) => priorities.get(y)! - priorities.get(x)!));
    if (next.bytes < best.bytes) best = next;
  }
  best.pool(largestFirst.slice(mostFitted));
  return { arenas: best.sizes, temporaries: lifetimes.map((each) => best.placeOf(each)) };
}

/** No placement can need less than this. */
function mostBytesLive(lifetimes: readonly Lifetime[]): number {
  const changes: number[] = [];
  for (const { bytes, first, last } of lifetimes) {
    changes[first] = (changes[first] ?? 0) + bytes;
    changes[last + 1] = (changes[last + 1] ?? 0) - bytes;
  }
  let live = 0;
  return changes.reduce((most, change) => Math.max(most, (live += change)), 0);
}

/**
 * One arena, unless the device refuses a step that reads and writes one buffer. Then rivals are kept
 * in different arenas.
 */
class Arenas {
  readonly sizes: number[] = [];
  private readonly target: Target;
  private readonly placed = new Map<Lifetime, Temporary>();
  /** By arena, in order of offset. */
  private readonly fitted: Temporary[][] = [];

  constructor(target: Target) {
    this.target = target;
  }

  get bytes(): number {
    return this.sizes.reduce((sum, size) => sum + size, 0);
  }

  placeOf(lifetime: Lifetime): Temporary {
    return this.placed.get(lifetime)!;
  }

  /** Puts a value into the gap that makes memory grow least. */
  fit(lifetime: Lifetime): void {
    let best = { arena: this.sizes.length, offset: 0, growth: Infinity };
    for (const arena of this.openTo(lifetime)) {
      const offset = this.lowestGap(this.fitted[arena], lifetime);
      const end = offset + lifetime.bytes;
      const growth = Math.max(0, end - this.sizes[arena]);
      if (end <= this.target.maxBindingBytes && growth < best.growth)
        best = { arena, offset, growth };
    }
    const temporary = this.put(lifetime, best.arena, best.offset, lifetime.bytes);
    const neighbours = (this.fitted[best.arena] ??= []);
    neighbours.splice(
      neighbours.findLastIndex(({ offset }) => offset <= best.offset) + 1,
      0,
      temporary,
    );
  }

  /** Puts values after all others, in slots that those of about the same size take over in turn. */
  pool(lifetimes: readonly Lifetime[]): void {
    const byEnd = lifetimes.toSorted((x, y) => y.last - x.last);
    const free = new Map<string, number[]>();
    const slotsFor = (arena: number, { bytes }: Lifetime): number[] => {
      const key = `${arena} ${slotBytes(bytes)}`;
      if (!free.has(key)) free.set(key, []);
      return free.get(key)!;
    };
    for (const lifetime of lifetimes.toSorted((x, y) => x.first - y.first)) {
      while (byEnd.at(-1)!.last < lifetime.first) {
        const ended = byEnd.pop()!;
        slotsFor(this.placeOf(ended).arena, ended).push(this.placeOf(ended).offset);
      }
      const room = slotBytes(lifetime.bytes);
      const open = this.openTo(lifetime);
      const endOf = (arena: number): number => this.aligned(this.sizes[arena] ?? 0);
      const arena =
        open.find((arena) => slotsFor(arena, lifetime).length > 0) ??
        open.find((arena) => endOf(arena) + room <= this.target.maxBindingBytes) ??
        this.sizes.length;
      this.put(lifetime, arena, slotsFor(arena, lifetime).pop() ?? endOf(arena), room);
    }
  }

  private aligned(offset: number): number {
    return Math.ceil(offset / this.target.alignment) * this.target.alignment;
  }

  private openTo({ rivals }: Lifetime): number[] {
    const barred = new Set(
      this.target.sharesBuffers ? [] : [...rivals].map((rival) => this.placed.get(rival)?.arena),
    );
    return [...this.sizes.keys()].filter((arena) => !barred.has(arena));
  }

  private lowestGap(neighbours: readonly Temporary[], { bytes, first, last }: Lifetime): number {
    let offset = 0;
    for (const other of neighbours) {
      if (offset + bytes <= other.offset) break;
      if (other.first <= last && first <= other.last)
        offset = Math.max(offset, this.aligned(other.offset + other.bytes));
    }
    return offset;
  }

  private put(lifetime: Lifetime, arena: number, offset: number, room: number): Temporary {
    const { bytes, first, last } = lifetime;
    this.sizes[arena] = Math.max(this.sizes[arena] ?? 0, offset + room);
    this.placed.set(lifetime, { bytes, first, last, arena, offset });
    return this.placeOf(lifetime);
  }
}

/** Rounded up by an eighth at most, so that there are few sizes of slot. */
function slotBytes(bytes: number): number {
  const unit = Math.max(4, 2 ** Math.floor(Math.log2(bytes) - 3));
  return Math.ceil(bytes / unit) * unit;
}
