import { threefry } from '../../ir/interpreter/special.ts';
import { tabulate } from '../../ir/interpreter/arrays.ts';
import { dtypeTable, isFloat, type HostArray } from '../../ir/dtypes.ts';
import { type TensorType } from '../../ir/types.ts';

/** Repeatable choices. */
export class Random {
  private readonly seed: number;
  private drawn = 0;

  constructor(seed: number) {
    this.seed = seed;
  }

  uniform(): number {
    return threefry(this.seed, 0, this.drawn++, 0) / 2 ** 32;
  }

  chance(probability: number): boolean {
    return this.uniform() < probability;
  }

  /** Both ends are included. */
  int(least: number, greatest: number): number {
    return least + Math.floor(this.uniform() * (greatest - least + 1));
  }

  pick<T>(items: readonly T[]): T {
    return items[this.int(0, items.length - 1)];
  }

  list<T>(length: number, item: (i: number) => T): T[] {
    return Array.from({ length }, (_, i) => item(i));
  }

  shuffled<T>(items: readonly T[]): T[] {
    const keyed = items.map((item) => ({ item, key: this.uniform() }));
    return keyed.sort((a, b) => a.key - b.key).map(({ item }) => item);
  }

  /** Floats are often quarters, whose sums and products are exact and so make ties. */
  data(type: TensorType): HostArray {
    const { dtype } = type;
    const [coarse, wild] = [this.chance(0.6), this.chance(0.12)];
    const extremes = isFloat(dtype) ? [NaN, -0, 1000, -50, 1e-3] : [2 ** 24 + 1, 65537, 33];
    return tabulate(type, () => {
      if (dtype === 'bool') return this.int(0, 1);
      if (wild && this.chance(0.2)) return this.pick([...extremes, ...dtypeTable[dtype].limits]);
      if (!isFloat(dtype)) return this.int(dtype[0] === 'u' ? 0 : -4, 6);
      return coarse ? this.int(-8, 10) / 4 : 4.5 * this.uniform() - 2;
    });
  }
}

export function randomInputs(types: readonly TensorType[], seed: number): HostArray[] {
  return types.map((type, i) => new Random(seed + i).data(type));
}
