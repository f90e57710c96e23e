import type { Named, Stacking } from '../../../ir/program.ts';
import { times } from '../../../ir/sizes/arithmetic.ts';
import { lengthsNear, sizeAt } from '../../../ir/sizes/axes.ts';
import type { Lengths, NamedAxis } from '../../../ir/sizes/formula.ts';
import type { Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, greater } from '../../../ir/sizes/rounding.ts';
import type { Target } from '../../../ir/target.ts';
import { type Lifetime, type Placement, placeTemporaries } from './arena.ts';

/**
 * For temporaries whose sizes follow named axes: places them at a few sample lengths, and keeps of
 * each placement only what lies on what. That is right at any length, and tight near the sample.
 */
export function stackTemporaries(
  lifetimes: readonly Lifetime[],
  axes: readonly NamedAxis[],
  target: Target,
): Pick<Named<Size>, 'temporaries' | 'stackings'> & { readonly typical: Placement } {
  const { alignment } = target;
  const temporaries = lifetimes.map(({ bytes }) =>
    times(greater(ceilDiv(bytes, alignment), 1), alignment),
  );
  const placements = samplesOf(axes).map((lengths) => {
    const sampled = new Map(
      lifetimes.map((each, i) => [
        each,
        { ...each, bytes: sizeAt(temporaries[i], lengths), rivals: new Set<Lifetime>() },
      ]),
    );
    for (const [{ rivals }, copy] of sampled) {
      for (const rival of rivals) if (sampled.has(rival)) copy.rivals.add(sampled.get(rival)!);
    }
    return placeTemporaries([...sampled.values()], target);
  });
  return { temporaries, stackings: distinct(placements.map(stackingOf)), typical: placements[0] };
}

const [short, long] = [4, 512];

/** The typical lengths first; then all short, all long, and a few axes long on their own. */
function samplesOf(axes: readonly NamedAxis[]): Lengths[] {
  const alone = axes
    .slice(0, 3)
    .map((axis) => new Map([...lengthsNear(axes, short), ...lengthsNear([axis], long)]));
  return distinct([lengthsNear(axes), lengthsNear(axes, short), lengthsNear(axes, long), ...alone]);
}

function distinct<T extends Iterable<unknown>>(items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [JSON.stringify([...item]), item])).values()];
}

function stackingOf({ temporaries: placed }: Placement): Stacking {
  /** For each arena and step, the highest temporary so far. */
  const skylines: number[][] = [];
  const upwards = [...placed.keys()].sort((x, y) => placed[x].offset - placed[y].offset);
  return upwards.map((temporary) => {
    const { arena, first, last } = placed[temporary];
    const skyline = (skylines[arena] ??= []);
    const below = new Set<number>();
    for (let step = first; step <= last; step++) {
      if (skyline[step] !== undefined) below.add(skyline[step]);
      skyline[step] = temporary;
    }
    return [temporary, arena, [...below]];
  });
}
