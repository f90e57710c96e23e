import type { Shape } from '../../ir/types.ts';
import type { Operand } from '../kernel/ir.ts';

interface Bounds {
  readonly min: number;
  readonly max: number;
}

/** A quantity that index arithmetic cannot see into. Equal keys mean equal values. */
export type Atom = Bounds & { readonly key: string; readonly perLane: boolean } & (
    | { readonly kind: 'register'; readonly register: Operand }
    | { readonly kind: 'lane'; readonly lanes: number }
    | { readonly kind: 'quotient'; readonly of: Index; readonly by: number }
    | { readonly kind: 'clamp'; readonly of: Index }
  );

export interface Term {
  readonly atom: Atom;
  readonly factor: number;
}

/**
 * An integer as a sum of multiples of atoms, with bounds. Views compose by arithmetic on these, and
 * what is left shows whether an access is contiguous. A remainder is kept as `x - d * (x / d)`, so
 * an index that one reshape takes apart and another puts together cancels by itself.
 */
export class Index implements Bounds {
  /** Sorted by key. */
  readonly terms: readonly Term[];
  readonly constant: number;
  readonly min: number;
  readonly max: number;

  private constructor(terms: readonly Term[], constant: number, known?: Bounds) {
    let [min, max] = [constant, constant];
    for (const { atom, factor } of terms) {
      min += factor * (factor > 0 ? atom.min : atom.max);
      max += factor * (factor > 0 ? atom.max : atom.min);
    }
    this.min = Math.max(min, known?.min ?? min);
    this.max = Math.min(max, known?.max ?? max);
    this.terms = this.min === this.max ? [] : terms;
    this.constant = this.min === this.max ? this.min : constant;
  }

  static of(value: Index | number): Index {
    return typeof value === 'number' ? new Index([], value) : value;
  }

  /** An i32 that is known to lie in `[0, length)`. */
  static register(register: Operand, length: number): Index {
    if (register.kind === 'literal') return Index.of(register.value);
    const perLane = register.lanes > 1;
    return Index.atom({
      kind: 'register',
      register,
      key: `r${register.id}`,
      min: 0,
      max: length - 1,
      perLane,
    });
  }

  /** Each lane's own number, in a vector of `lanes` of which the first `count` are used. */
  static lane(count: number, lanes: number): Index {
    return Index.atom({
      kind: 'lane',
      lanes,
      key: `l${count}`,
      min: 0,
      max: count - 1,
      perLane: true,
    });
  }

  private static atom(atom: Atom): Index {
    return new Index([{ atom, factor: 1 }], 0);
  }

  get key(): string {
    return this.terms.map(({ atom, factor }) => `${factor}${atom.key}+`).join('') + this.constant;
  }

  get perLane(): boolean {
    return this.terms.some(({ atom }) => atom.perLane);
  }

  plus(value: Index | number): Index {
    const other = Index.of(value);
    const byKey = new Map(this.terms.map((term) => [term.atom.key, term]));
    for (const { atom, factor } of other.terms) {
      byKey.set(atom.key, { atom, factor: factor + (byKey.get(atom.key)?.factor ?? 0) });
    }
    const terms = [...byKey.values()].filter(({ factor }) => factor !== 0);
    terms.sort((x, y) => (x.atom.key < y.atom.key ? -1 : 1));
    return new Index(terms, this.constant + other.constant, {
      min: this.min + other.min,
      max: this.max + other.max,
    });
  }

  minus(value: Index | number): Index {
    return this.plus(Index.of(value).times(-1));
  }

  times(by: number): Index {
    const terms = this.terms.map(({ atom, factor }) => ({ atom, factor: factor * by }));
    const ends = [this.min * by, this.max * by];
    return new Index(terms, this.constant * by + 0, {
      min: Math.min(...ends) + 0,
      max: Math.max(...ends) + 0,
    });
  }

  /** Division by a positive number, rounding down. */
  over(divisor: number): Index {
    if (divisor === 1) return this;
    const whole = Math.floor(this.constant / divisor);
    const exact = this.terms.filter(({ factor }) => factor % divisor === 0);
    const rest = new Index(
      this.terms.filter((term) => !exact.includes(term)),
      this.constant - whole * divisor,
    );
    const quotient = new Index(
      exact.map(({ atom, factor }) => ({ atom, factor: factor / divisor })),
      whole,
    );
    return quotient
      .plus(rest.inexactQuotient(divisor))
      .within(Math.floor(this.min / divisor), Math.floor(this.max / divisor));
  }

  modulo(divisor: number): Index {
    return this.minus(this.over(divisor).times(divisor)).within(0, divisor - 1);
  }

  /** The nearest value in `[0, length)`. */
  clamped(length: number): Index {
    if (this.min >= 0 && this.max < length) return this;
    const [min, max] = [this.min, this.max].map((end) => Math.min(Math.max(end, 0), length - 1));
    return Index.atom({
      kind: 'clamp',
      of: this,
      key: `c(${this.key},${length})`,
      min,
      max,
      perLane: this.perLane,
    });
  }

  /** The same value, with bounds that the caller knows to hold. */
  within(min: number, max: number): Index {
    return new Index(this.terms, this.constant, {
      min: Math.max(min, this.min),
      max: Math.min(max, this.max),
    });
  }

  /** The same sum, with another index in the place of each atom for which `replace` gives one. */
  substitute(replace: (atom: Atom) => Index | undefined): Index {
    return this.terms.reduce(
      (sum, { atom, factor }) => sum.plus((replace(atom) ?? Index.atom(atom)).times(factor)),
      Index.of(this.constant),
    );
  }

  /** The value in the first lane, where the lane is a term of its own. */
  firstLane(): Index {
    return new Index(
      this.terms.filter(({ atom }) => atom.kind !== 'lane'),
      this.constant,
      this,
    );
  }

  private inexactQuotient(divisor: number): Index {
    const [min, max] = [this.min, this.max].map((end) => Math.floor(end / divisor));
    if (min === max) return Index.of(min);
    // (g·x + y) / (g·d) is x / d where y lies in [0, g): this is what frees an index of its lane.
    for (const { factor } of this.terms) {
      const common = gcd(factor, divisor);
      const small = new Index(
        this.terms.filter((term) => term.factor % common !== 0),
        this.constant % common,
      );
      if (common > 1 && small.min >= 0 && small.max < common)
        return this.over(common).over(divisor / common);
    }
    const [{ atom, factor }] = this.terms;
    if (
      this.terms.length === 1 &&
      atom.kind === 'quotient' &&
      factor === 1 &&
      this.constant === 0
    ) {
      return atom.of.over(atom.by * divisor);
    }
    return Index.atom({
      kind: 'quotient',
      of: this,
      by: divisor,
      key: `q(${this.key},${divisor})`,
      min,
      max,
      perLane: this.perLane,
    });
  }
}

export function gcd(x: number, y: number): number {
  return y === 0 ? Math.abs(x) : gcd(y, x % y);
}

export function dot(indices: readonly Index[], strides: readonly number[]): Index {
  return indices.reduce((sum, index, i) => sum.plus(index.times(strides[i])), Index.of(0));
}

export function flatten(indices: readonly Index[], shape: Shape): Index {
  return indices.reduce((flat, index, axis) => flat.times(shape[axis]).plus(index), Index.of(0));
}

export function unflatten(flat: Index, shape: Shape): Index[] {
  const indices = new Array<Index>(shape.length);
  let rest = flat;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    indices[axis] = axis === 0 ? rest.within(0, shape[0] - 1) : rest.modulo(shape[axis]);
    rest = rest.over(shape[axis]);
  }
  return indices;
}
