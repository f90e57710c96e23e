import type { Temporary } from '../../../ir/plan.ts';
import { isGpu, type Target } from '../../../ir/target.ts';

export interface Lifetime extends Pick<Temporary, 'bytes' | 'first' | 'last'> {
  /** Values that share a step with this one, where one of the two is written. */
  readonly rivals: ReadonlySet<Lifetime>;
}

export interface Placement {
  readonly arenas: number[];
  /** One for each lifetime, in the order given. */
  readonly temporaries: Temporary[];
}

/** A cache line on a CPU, so that threads never share one; on a GPU, what a binding needs. */
const alignments = { cpu: 64, gpu: 256 };
const stepsPerBucket = 32;

/** Placements of single values that the search may try in all. */
const searchBudget = 8000;
const goodEnough = 1.03;

/**
 * Largest first is usually best, since small values fill the gaps that large ones leave. Where it
 * wastes room, a few shaken versions of that order are tried too.
 */
export function placeTemporaries(lifetimes: readonly Lifetime[], target: Target): Placement {
  const total = ({ arenas }: Placement): number => arenas.reduce((sum, bytes) => sum + bytes, 0);
  const wanted = goodEnough * mostBytesLive(lifetimes) + alignments.gpu * lifetimes.length;
  let best = placeByPriority(
    lifetimes,
    lifetimes.map(({ bytes }) => bytes),
    target,
  );
  let state = 1;
  const shake = (): number => (state = (state * 48271) % 0x7fffffff) / 0x7fffffff;
  for (
    let tried = lifetimes.length;
    tried < searchBudget && total(best) > wanted;
    tried += lifetimes.length
  ) {
    const next = placeByPriority(
      lifetimes,
      lifetimes.map(({ bytes }) => bytes * 16 ** shake()),
      target,
    );
    if (total(next) < total(best)) best = next;
  }
  return best;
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
 * Puts each value in turn into the gap that makes memory grow least. A CPU has one arena. WebGPU
 * refuses a step that reads and writes one buffer, at whatever offsets, so there rivals are kept in
 * different arenas.
 */
function placeByPriority(
  lifetimes: readonly Lifetime[],
  priorities: readonly number[],
  target: Target,
): Placement {
  const alignment = isGpu(target) ? alignments.gpu : alignments.cpu;
  const maxArenaBytes = isGpu(target) ? target.maxBindingBytes : Infinity;
  const arenas: { bytes: number; occupants: Occupants }[] = [];
  const placed = new Map<Lifetime, Temporary>();

  for (const index of [...lifetimes.keys()].sort((x, y) => priorities[y] - priorities[x])) {
    const lifetime = lifetimes[index];
    const { bytes, first, last, rivals } = lifetime;
    const barred = new Set(
      isGpu(target) ? [...rivals].map((rival) => placed.get(rival)?.arena) : [],
    );
    let best = { arena: arenas.length, offset: 0, growth: Infinity };
    for (const [arena, { bytes: size, occupants }] of arenas.entries()) {
      if (barred.has(arena)) continue;
      const offset = lowestGap(occupants.during(first, last), bytes, alignment);
      const growth = Math.max(0, offset + bytes - size);
      if (offset + bytes <= maxArenaBytes && growth < best.growth) best = { arena, offset, growth };
    }
    const temporary = { bytes, first, last, arena: best.arena, offset: best.offset };
    const home = (arenas[best.arena] ??= { bytes: 0, occupants: new Occupants() });
    home.bytes = Math.max(home.bytes, best.offset + bytes);
    home.occupants.add(temporary);
    placed.set(lifetime, temporary);
  }
  return {
    arenas: arenas.map(({ bytes }) => bytes),
    temporaries: lifetimes.map((lifetime) => placed.get(lifetime)!),
  };
}

function lowestGap(neighbours: Temporary[], bytes: number, alignment: number): number {
  let offset = 0;
  for (const neighbour of neighbours.sort((x, y) => x.offset - y.offset)) {
    if (offset + bytes <= neighbour.offset) break;
    offset = Math.max(
      offset,
      Math.ceil((neighbour.offset + neighbour.bytes) / alignment) * alignment,
    );
  }
  return offset;
}

/** An arena's values, in buckets of time so that a long program is planned in about linear time. */
class Occupants {
  private readonly buckets: Temporary[][] = [];

  add(temporary: Temporary): void {
    for (let at = bucketOf(temporary.first); at <= bucketOf(temporary.last); at++) {
      (this.buckets[at] ??= []).push(temporary);
    }
  }

  during(first: number, last: number): Temporary[] {
    const found: Temporary[] = [];
    for (let at = bucketOf(first); at <= bucketOf(last); at++) {
      for (const other of this.buckets[at] ?? []) {
        const isFirstMeeting = at === bucketOf(Math.max(first, other.first));
        if (isFirstMeeting && other.first <= last && first <= other.last) found.push(other);
      }
    }
    return found;
  }
}

function bucketOf(time: number): number {
  return Math.floor(time / stepsPerBucket);
}
