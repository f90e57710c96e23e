import { range } from '../../ir/shapes.ts';
import type { KernelBuilder } from './builder.ts';
import type { Operand } from './ir.ts';

/** The greatest lane or the sum of all, in every lane. */
export function acrossLanes(k: KernelBuilder, vector: Operand, join: 'max' | 'add'): Operand {
  let x = vector;
  for (let bit = 1; bit < x.lanes; bit *= 2) {
    x = k.op(
      join,
      x,
      k.shuffle(
        x,
        x,
        range(0, x.lanes).map((lane) => lane ^ bit),
      ),
    );
  }
  return x;
}

// Each of the following takes as many vectors as one has lanes.

/** Lane `j` of vector `i` goes to lane `i` of vector `j`. */
export function transposeVectors(k: KernelBuilder, vectors: readonly Operand[]): Operand[] {
  let rows = [...vectors];
  for (let bit = 1; bit < vectors.length; bit *= 2) {
    const before = rows;
    rows = before.map(
      (_, i) => exchanged(k, before[i & ~bit], before[i | bit], bit)[i & bit ? 1 : 0],
    );
  }
  return rows;
}

/** Lane `i` is the sum of the lanes of vector `i`. */
export function sumsOfVectors(k: KernelBuilder, vectors: readonly Operand[], bit = 1): Operand {
  if (vectors.length === 1) return vectors[0];
  const sums = range(0, vectors.length / 2).map((i) =>
    k.add(...exchanged(k, vectors[2 * i], vectors[2 * i + 1], bit)),
  );
  return sumsOfVectors(k, sums, 2 * bit);
}

/** Swaps the lanes of `x` whose number has `bit` with those of `y` that lack it. */
function exchanged(k: KernelBuilder, x: Operand, y: Operand, bit: number): [Operand, Operand] {
  const lanes = range(0, x.lanes);
  return [
    k.shuffle(
      x,
      y,
      lanes.map((lane) => (lane & bit ? x.lanes + lane - bit : lane)),
    ),
    k.shuffle(
      x,
      y,
      lanes.map((lane) => (lane & bit ? x.lanes + lane : lane + bit)),
    ),
  ];
}
