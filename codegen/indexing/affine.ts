import { divides, exactQuotient, gcd, minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { floorDiv } from '../../ir/sizes/rounding.ts';
import type { Shape } from '../../ir/types.ts';
import type { Operand } from '../kernel/ir.ts';
import { type Bounds, divideConstant, quotientOfBound, scaled, tighter } from './bounds.ts';

/** A quantity that index arithmetic cannot see into. Equal keys mean equal values. */
export type Atom = Bounds & { readonly key: string; readonly perLane: boolean } & (
    | { readonly kind: 'register'; readonly register: Operand }
    | { readonly kind: 'lane'; readonly lanes: number }
    | { readonly kind: 'quotient'; readonly of: Index; readonly by: Size }
    | { readonly kind: 'clamp'; readonly of: Index }
  );

export interface Term {
  readonly atom: Atom;
  readonly factor: Size;
}

/**
 * An integer as a sum of multiples of atoms, with bounds. Views compose by arithmetic on these, and
 * what is left shows whether an access is contiguous. A remainder is kept as `x - d * (x / d)`, so
 * an index that one reshape takes apart and another puts together cancels by itself.
 */
export class Index implements Bounds {
  /** Sorted by key. */
  readonly terms: readonly Term[];
  readonly constant: Size;
  readonly min: Size;
  readonly max: Size;

  private constructor(terms: readonly Term[], constant: Size, known?: Bounds) {
    let [min, max] = [constant, constant];
    for (const { atom, factor } of terms) {
      const part = scaled(atom, factor);
      min = plus(min, part.min);
      max = plus(max, part.max);
    }
    ({ min: this.min, max: this.max } = known ? tighter({ min, max }, known) : { min, max });
    this.terms = this.min === this.max ? [] : terms;
    this.constant = this.min === this.max ? this.min : constant;
  }

  static of(value: Index | Size): Index {
    // Not `instanceof`: a language that is loaded on demand may have its own copy of this class.
    return typeof value === 'object' && 'perLane' in value ? value : new Index([], value);
  }

  /** An i32 that is known to lie in `[0, length)`. */
  static register(register: Operand, length: Size): Index {
    if (register.kind === 'literal') return Index.of(register.value);
    const perLane = register.lanes > 1;
    return Index.atom({
      kind: 'register',
      register,
      key: `r${register.id}`,
      min: 0,
      max: minus(length, 1),
      perLane,
    });
  }

  /** Each lane's own number, in a vector of `lanes` of which the first `count` are used. */
  static lane(count: Size, lanes: number): Index {
    return Index.atom({
      kind: 'lane',
      lanes,
      key: `l${count}`,
      min: 0,
      max: minus(count, 1),
      perLane: true,
    });
  }

  private static atom(atom: Atom): Index {
    return new Index([{ atom, factor: 1 }], 0);
  }

  get key(): string {
    return `${this.terms.map(({ atom, factor }) => `${factor}:${atom.key},`).join('')}${this.constant}`;
  }

  get perLane(): boolean {
    return this.terms.some(({ atom }) => atom.perLane);
  }

  plus(value: Index | Size): Index {
    const other = Index.of(value);
    const byKey = new Map(this.terms.map((term) => [term.atom.key, term]));
    for (const { atom, factor } of other.terms) {
      byKey.set(atom.key, { atom, factor: plus(factor, byKey.get(atom.key)?.factor ?? 0) });
    }
    const terms = [...byKey.values()].filter(({ factor }) => factor !== 0);
    terms.sort((x, y) => (x.atom.key < y.atom.key ? -1 : 1));
    return new Index(terms, plus(this.constant, other.constant), {
      min: plus(this.min, other.min),
      max: plus(this.max, other.max),
    });
  }

  minus(value: Index | Size): Index {
    return this.plus(Index.of(value).times(-1));
  }

  times(by: Size): Index {
    const terms = this.terms.map(({ atom, factor }) => ({ atom, factor: times(factor, by) }));
    return new Index(terms, times(this.constant, by), scaled(this, by));
  }

  /** Division by a positive size, rounding down. */
  over(divisor: Size): Index {
    if (divisor === 1) return this;
    if (this.terms.length === 0) return Index.of(quotientOfBound(this.constant, divisor));
    const [whole, left] = divideConstant(this.constant, divisor);
    const exact = this.terms.filter(({ factor }) => divides(divisor, factor));
    const rest = new Index(
      this.terms.filter((term) => !exact.includes(term)),
      left,
    );
    const quotient = new Index(
      exact.map(({ atom, factor }) => ({ atom, factor: exactQuotient(factor, divisor)! })),
      whole,
    );
    return quotient
      .plus(rest.inexactQuotient(divisor))
      .within(quotientOfBound(this.min, divisor), quotientOfBound(this.max, divisor));
  }

  modulo(divisor: Size): Index {
    return this.minus(this.over(divisor).times(divisor)).within(0, minus(divisor, 1));
  }

  /** Whether it is known to lie in `[0, length)`. */
  isWithin(length: Size): boolean {
    return isAtMost(0, this.min) && isBelow(this.max, length);
  }

  /** The nearest value in `[0, length)`. */
  clamped(length: Size): Index {
    if (this.isWithin(length)) return this;
    const last = minus(length, 1);
    const clamp = (end: Size, otherwise: Size): Size => {
      if (isAtMost(end, 0)) return 0;
      if (isAtMost(last, end)) return last;
      return isAtMost(0, end) && isAtMost(end, last) ? end : otherwise;
    };
    return Index.atom({
      kind: 'clamp',
      of: this,
      key: `c(${this.key},${length})`,
      min: clamp(this.min, 0),
      max: clamp(this.max, last),
      perLane: this.perLane,
    });
  }

  /** The same value, with bounds that the caller knows to hold. */
  within(min: Size, max: Size): Index {
    return new Index(this.terms, this.constant, tighter(this, { min, max }));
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

  private inexactQuotient(divisor: Size): Index {
    if (this.isWithin(divisor)) return Index.of(0);
    const [min, max] = [this.min, this.max].map((end) => quotientOfBound(end, divisor));
    if (min === max) return Index.of(min);
    if (this.terms.length === 0) return Index.of(floorDiv(this.constant, divisor));
    // (g·x + y) / (g·d) is x / d where y lies in [0, g): this is what frees an index of its lane.
    for (const { factor } of this.terms) {
      const common =
        isAtMost(0, factor) && divides(factor, divisor) ? factor : gcd(factor, divisor);
      if (common === 1) continue;
      const small = new Index(
        this.terms.filter((term) => !divides(common, term.factor)),
        divideConstant(this.constant, common)[1],
      );
      if (small.isWithin(common)) return this.over(common).over(exactQuotient(divisor, common)!);
    }
    const [{ atom, factor }] = this.terms;
    if (
      this.terms.length === 1 &&
      atom.kind === 'quotient' &&
      factor === 1 &&
      this.constant === 0
    ) {
      return atom.of.over(times(atom.by, divisor));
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
    indices[axis] = axis === 0 ? rest.within(0, minus(shape[0], 1)) : rest.modulo(shape[axis]);
    rest = rest.over(shape[axis]);
  }
  return indices;
}
