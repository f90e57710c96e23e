import { rand, type Shape, type Tensor } from '../../tracer/index.ts';
import { describe } from '../../tracer/internal.ts';

/** The least and the greatest value to draw, or how far to stray either way from no change. */
export type Spread = number | readonly [least: number, greatest: number];

export function drawWithin(
  what: string,
  spread: Spread,
  shape: Shape,
  { centre, least }: { readonly centre: number; readonly least: number },
): Tensor {
  const ends = typeof spread === 'number' ? [centre - spread, centre + spread] : spread;
  if (
    !Array.isArray(ends) ||
    ends.length !== 2 ||
    !ends.every(Number.isFinite) ||
    ends[0] > ends[1]
  )
    throw new RangeError(
      `${what} must be a number from 0, or [least, greatest], not ${describe(spread)}.`,
    );
  if (ends[0] < least)
    throw new RangeError(
      `${what} is a factor, and ${describe(spread)} lets it fall to ${ends[0]}.`,
    );
  return rand(shape)
    .mul(ends[1] - ends[0])
    .add(ends[0]);
}
