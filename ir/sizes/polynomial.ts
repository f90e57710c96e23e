import { TraceError } from '../errors.ts';
import type { Formula, NamedAxis } from './formula.ts';

/**
 * A whole number, or a `StandIn` for one. JavaScript has no overloading and users' shapes are typed
 * as numbers, so a stand-in passes for a number and throws if it is used as one. Equal polynomials
 * are one object, so `===` means "equal at every length".
 */
export type Size = number;

export interface Interval {
  readonly least: number;
  readonly most: number;
}

/** What a polynomial cannot see into. */
export type Unknown = Interval & { readonly key: string; readonly text: string } & (
    | { readonly kind: 'axis'; readonly axis: NamedAxis }
    | { readonly kind: 'floorDiv' | 'min'; readonly operands: readonly [Size, Size] }
  );

export interface Term {
  readonly factor: number;
  /** Sorted by key. */
  readonly unknowns: readonly Unknown[];
}

/** A polynomial in named axes, and in quotients and minima of such polynomials. */
export class StandIn implements Interval {
  /** Highest degree first. */
  readonly terms: readonly Term[];
  /** Unlike the text, it tells apart axes of one name with other bounds. */
  readonly key: string;
  readonly least: number;
  readonly most: number;
  /** Results with other sizes, as a graph asks for the same few again and again. */
  readonly sums = new Map<Size, Size>();
  readonly products = new Map<Size, Size>();
  private known: Formula | undefined;

  constructor(terms: readonly Term[], key: string) {
    const intervals = terms.map(({ factor, unknowns }) =>
      unknowns.reduce(productInterval, { least: factor, most: factor }),
    );
    this.terms = terms;
    this.key = key;
    this.least = intervals.reduce((sum, { least }) => sum + least, 0);
    this.most = intervals.reduce((sum, { most }) => sum + most, 0);
  }

  get formula(): Formula {
    return (this.known ??= this.terms.map(formulaOfTerm).reduce((sum, x) => ['add', sum, x]));
  }

  toString(): string {
    return this.terms.map(textOfTerm).join('+').replaceAll('+-', '-');
  }

  toJSON(): string {
    return this.toString();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }

  [Symbol.toPrimitive](hint: string): string {
    if (hint === 'string') return this.toString();
    throw new TraceError(
      `${this.toString()} is the length of a named axis, which is not known until the call, but ` +
        'a number is needed here. Compute sizes with dim.add, dim.sub, dim.mul, dim.floorDiv, ' +
        'dim.min and dim.max. For any other arithmetic, or a test, make it a tensor, as in ' +
        'tensor(n).sqrt() or where(tensor(n).gt(1), a, b). Or give the axis a number in its spec.',
    );
  }
}

/** Code that is loaded on demand may have its own copy of this module, and must share the table. */
const interned = ((globalThis as Record<symbol, Map<string, WeakRef<StandIn>> | undefined>)[
  Symbol.for('tracefuse.sizes')
] ??= new Map<string, WeakRef<StandIn>>());
const unused = new FinalizationRegistry<string>(
  (key) => interned.get(key)?.deref() ?? interned.delete(key),
);

export function isStandIn(value: unknown): value is Size {
  return (
    typeof value === 'object' &&
    value !== null &&
    interned.get((value as StandIn).key)?.deref() === value
  );
}

/** Whether it is a whole number, or stands in for one. */
export function isSize(value: unknown): value is Size {
  return Number.isInteger(value) || isStandIn(value);
}

export function isFixed(size: Size): boolean {
  return typeof size === 'number';
}

export function standInOf(size: Size): StandIn {
  return size as unknown as StandIn;
}

export function termsOf(size: Size): readonly Term[] {
  if (!isFixed(size)) return standInOf(size).terms;
  return size === 0 ? [] : [{ factor: size, unknowns: [] }];
}

export function sumOf(terms: readonly Term[]): Size {
  const merged = new Map<string, Term>();
  for (const { factor, unknowns } of terms) {
    const key = unknowns.map((unknown) => unknown.key).join('*');
    merged.set(key, { factor: factor + (merged.get(key)?.factor ?? 0), unknowns });
  }
  const kept = [...merged].filter(([, { factor }]) => factor !== 0);
  if (kept.every(([key]) => key === '')) return kept.at(0)?.[1].factor ?? 0;
  kept.sort(([, x], [, y]) => byDegree(x, y));
  const key = kept.map(([product, { factor }]) => `${factor}*${product}`).join('+');
  let standIn = interned.get(key)?.deref();
  if (!standIn) {
    standIn = new StandIn(
      kept.map(([, term]) => term),
      key,
    );
    interned.set(key, new WeakRef(standIn));
    unused.register(standIn, key);
  }
  return standIn as unknown as Size;
}

export function productOf(x: Term, y: Term): Term {
  const unknowns = [...x.unknowns, ...y.unknowns].sort((a, b) => (a.key < b.key ? -1 : 1));
  return { factor: x.factor * y.factor, unknowns };
}

/** `x / y`, where that is a term too. */
export function quotientOf(x: Term, y: Term): Term | undefined {
  const unknowns = [...x.unknowns];
  for (const { key } of y.unknowns) {
    const at = unknowns.findIndex((unknown) => unknown.key === key);
    if (at < 0) return undefined;
    unknowns.splice(at, 1);
  }
  return x.factor % y.factor === 0 ? { factor: x.factor / y.factor, unknowns } : undefined;
}

function sizeOfUnknown(unknown: Unknown): Size {
  return sumOf([{ factor: 1, unknowns: [unknown] }]);
}

export function axisSize(axis: NamedAxis): Size {
  const { name, min, max } = axis;
  const text = /^[A-Za-z_]\w*$/.test(name) && !isReserved(name) ? name : JSON.stringify(name);
  const key = `${text}<${min},${max}>`;
  return sizeOfUnknown({
    kind: 'axis',
    axis: { name, min, max },
    key,
    text,
    least: min,
    most: max,
  });
}

/** A quotient or a minimum, as it stands. */
export function opaqueSize(kind: 'floorDiv' | 'min', x: Size, y: Size, bounds: Interval): Size {
  const text = kind === 'min' ? `min(${x},${y})` : `(${enclosed(x)}/${enclosed(y)})`;
  const key = `~${kind}(${keyOf(x)},${keyOf(y)})`;
  return sizeOfUnknown({ kind, operands: [x, y], key, text, ...bounds });
}

export function keyOf(size: Size): string {
  return isFixed(size) ? String(size) : standInOf(size).key;
}

export function formulaOf(size: Size): Formula {
  return isFixed(size) ? size : standInOf(size).formula;
}

/** Bounds that hold at every length, though they may not be reached. */
export function intervalOf(size: Size): Interval {
  return isFixed(size) ? { least: size, most: size } : standInOf(size);
}

/** Its value with each axis as near to `length` as its bounds allow. */
export function valueNear(size: Size, length: number): number {
  if (isFixed(size)) return size;
  const valueOfUnknown = (unknown: Unknown): number => {
    if (unknown.kind === 'axis') return Math.min(Math.max(length, unknown.least), unknown.most);
    const [x, y] = unknown.operands.map((operand) => valueNear(operand, length));
    return unknown.kind === 'min' ? Math.min(x, y) : Math.floor(x / y);
  };
  return termsOf(size).reduce(
    (sum, { factor, unknowns }) =>
      sum + unknowns.reduce((product, unknown) => product * valueOfUnknown(unknown), factor),
    0,
  );
}

/** An order that multiplying by a term keeps, as long division needs. */
function byDegree({ unknowns: x }: Term, { unknowns: y }: Term): number {
  if (x.length !== y.length) return y.length - x.length;
  const at = x.findIndex((unknown, i) => unknown.key !== y[i].key);
  return x[at].key < y[at].key ? -1 : 1;
}

function productInterval(x: Interval, y: Interval): Interval {
  const corners = [x.least * y.least, x.least * y.most, x.most * y.least, x.most * y.most];
  return { least: Math.min(...corners) + 0, most: Math.max(...corners) + 0 };
}

function formulaOfTerm({ factor, unknowns }: Term): Formula {
  const parts = unknowns.map((unknown): Formula => {
    if (unknown.kind === 'axis') return unknown.axis.name;
    return [unknown.kind, formulaOf(unknown.operands[0]), formulaOf(unknown.operands[1])];
  });
  if (factor !== 1 || parts.length === 0) parts.push(factor);
  return parts.reduce((product, part) => ['mul', product, part]);
}

function textOfTerm({ factor, unknowns }: Term): string {
  if (unknowns.length === 0) return String(factor);
  const product = unknowns.map(({ text }) => text).join('*');
  return Math.abs(factor) === 1 ? `${factor < 0 ? '-' : ''}${product}` : `${factor}*${product}`;
}

function enclosed(size: Size): string {
  const [first, ...others] = termsOf(size);
  const isSingle = others.length === 0 && first.factor === 1 && first.unknowns.length === 1;
  return isFixed(size) || isSingle ? `${size}` : `(${size})`;
}

function isReserved(name: string): boolean {
  return ['min', 'NaN', 'Infinity'].includes(name);
}
