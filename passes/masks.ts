/** One flag for each item of a list. */
export type Mask = readonly boolean[];

export function maskOf(length: number, positions: readonly number[]): boolean[] {
  const mask = new Array<boolean>(length).fill(false);
  for (const position of positions) mask[position] = true;
  return mask;
}

export function positionsOf(mask: Mask): number[] {
  return mask.flatMap((flag, position) => (flag ? [position] : []));
}

export function keep<T>(items: readonly T[], mask: Mask): T[] {
  return items.filter((_, position) => mask[position]);
}

/** The inverse of `pick`: a list of `length` with `items` at `positions`, and gaps elsewhere. */
export function place<T>(
  length: number,
  positions: readonly number[],
  items: readonly T[],
): (T | undefined)[] {
  const placed = new Array<T | undefined>(length).fill(undefined);
  positions.forEach((position, i) => (placed[position] = items[i]));
  return placed;
}

/** Has the length of `a`. */
export function union(a: Mask, b: Mask): boolean[] {
  return a.map((flag, position) => flag || b[position] === true);
}

/** Has the length of `a`. */
export function intersection(a: Mask, b: Mask): boolean[] {
  return a.map((flag, position) => flag && b[position]);
}

/** Adds to `start` the flags that `step` sets, until it sets no more. */
export function fixedPoint(start: Mask, step: (mask: Mask) => Mask): Mask {
  let mask = start;
  for (;;) {
    const grown = union(mask, step(mask));
    if (grown.every((flag, position) => flag === mask[position])) return mask;
    mask = grown;
  }
}

/** Cuts a list that runs parallel to a scan's operands into its consts, carries and xs. */
export function scanParts<T>(
  items: readonly T[],
  { consts, carries }: { readonly consts: number; readonly carries: number },
): [T[], T[], T[]] {
  const xs = consts + carries;
  return [items.slice(0, consts), items.slice(consts, xs), items.slice(xs)];
}
