import type { Temporary } from '../../../ir/plan.ts';

export type Lifetime = Pick<Temporary, 'bytes' | 'first' | 'last'>;

export interface Placement {
  readonly arenas: number[];
  /** One for each lifetime, in the order given. */
  readonly temporaries: Temporary[];
}

type Spot = Pick<Temporary, 'arena' | 'offset'>;

/** A cache line, so that threads which write different buffers never share one. */
const alignment = 64;
const stepsPerBucket = 32;

/** Offsets in one arena: the lowest gap that nothing alive at the same time is using. */
export function placeAtOffsets(lifetimes: readonly Lifetime[]): Placement {
  return place(lifetimes, (bytes, neighbours) => {
    let offset = 0;
    for (const neighbour of neighbours.sort((x, y) => x.offset - y.offset)) {
      if (offset + bytes <= neighbour.offset) break;
      offset = Math.max(
        offset,
        Math.ceil((neighbour.offset + neighbour.bytes) / alignment) * alignment,
      );
    }
    return { arena: 0, offset };
  });
}

/** Whole buffers, for WebGPU: the smallest that nothing alive at the same time is using. */
export function placeInBuffers(lifetimes: readonly Lifetime[]): Placement {
  return place(lifetimes, (_, neighbours, arenaCount) => {
    const taken = new Set(neighbours.map(({ arena }) => arena));
    let arena = arenaCount - 1;
    while (taken.has(arena)) arena--;
    return { arena: arena < 0 ? arenaCount : arena, offset: 0 };
  });
}

/** Places the largest first, since small values fill the gaps that large ones leave. */
function place(
  lifetimes: readonly Lifetime[],
  choose: (bytes: number, neighbours: Temporary[], arenaCount: number) => Spot,
): Placement {
  const arenas: number[] = [];
  const temporaries = new Array<Temporary>(lifetimes.length);
  const buckets: Temporary[][] = [];
  const largestFirst = [...lifetimes.entries()].sort(([, x], [, y]) => y.bytes - x.bytes);
  for (const [index, { bytes, first, last }] of largestFirst) {
    const spanned: Temporary[][] = [];
    const neighbours: Temporary[] = [];
    for (let at = Math.floor(first / stepsPerBucket); at * stepsPerBucket <= last; at++) {
      for (const other of (buckets[at] ??= [])) {
        const isFirstMeeting = spanned.length === 0 || other.first >= at * stepsPerBucket;
        if (isFirstMeeting && other.first <= last && first <= other.last) neighbours.push(other);
      }
      spanned.push(buckets[at]);
    }
    const spot = choose(bytes, neighbours, arenas.length);
    temporaries[index] = { bytes, first, last, ...spot };
    for (const bucket of spanned) bucket.push(temporaries[index]);
    arenas[spot.arena] = Math.max(arenas[spot.arena] ?? 0, spot.offset + bytes);
  }
  return { arenas, temporaries };
}
