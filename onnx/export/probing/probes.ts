import { messageOf, quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { allSteps, type Body } from '../body.ts';
import { formatSizes, type Sizes } from '../signature.ts';

/** The model, traced and written out at one choice of the dynamic sizes. */
export interface Probe {
  readonly sizes: Sizes;
  readonly body: Body;
  /** How many nodes these sizes are too small for: they give nothing, or pad by more than is there. */
  readonly degenerate: number;
}

/** Two lengths fix a line, so a third is the least that can check it. */
export const fewestLengths = 3;

/** Neighbours show rounding; multiples suit models that need them; small ones suit a maximum. */
function lengthsAround(n: number): number[] {
  const near = [n - 2, n - 1, n, n + 1, n + 2, n + 3];
  const multiples = [2 * n, 3 * n, 4 * n, 5 * n + 4, multipleFrom(1000, n)];
  return [...new Set([1, 2, 3, 5, ...near, ...multiples])].filter((length) => length > 0);
}

/** Far enough out to meet a threshold in the model's code. The first that it takes is used. */
const farLengths = [40_000, 10_000, 2500];

/** A constant that has grown to this will not fit in memory at a far length. */
const largestTable = 2 ** 18;

function multipleFrom(least: number, n: number): number {
  return n * Math.ceil(least / n);
}

/** Writes the model at many sizes. */
export class Survey {
  private readonly found = new Map<string, Probe>();
  private readonly write: (sizes: Sizes) => Probe;
  private failure = '';
  /** The sizes that are held while one varies. */
  private anchor: Sizes;
  /** For each size, those that had to vary with it. */
  private readonly partners = new Map<string, readonly string[]>();

  /** `write` throws at sizes that the model cannot take. */
  constructor(traced: Probe, write: (sizes: Sizes) => Probe) {
    this.found.set(formatSizes(traced.sizes), traced);
    this.write = write;
    this.anchor = traced.sizes;
    // Tracing skips ops at length 1, so hold the other sizes away from it.
    this.anchor = (this.withAll((length) => (length < 2 ? 3 : length)) ?? traced).sizes;
  }

  get probes(): Probe[] {
    return [...this.found.values()];
  }

  tryNearSizes(): void {
    for (const [symbol, length] of this.anchor) {
      const varies = (symbols: readonly string[]): boolean =>
        lengthsAround(Math.max(length, 1)).filter((other) => this.with(symbols, other)).length >=
        fewestLengths;
      // Axes with different names may still have to agree, as two inputs' batches do.
      const equals = [...this.anchor.keys()].filter((other) => this.anchor.get(other) === length);
      const partners = [[symbol], equals].find(varies);
      if (!partners) {
        throw new OnnxError(
          `exportOnnx: ${quote(symbol)} cannot be dynamic, as the model does not take other ` +
            `lengths of it. Write its shapes in terms of x.shape, or with -1.\n${this.failure}`,
        );
      }
      this.partners.set(symbol, partners);
    }
    this.withAll((length) => length + 1);
    for (const step of [1, 2]) {
      this.withAll((length, i) => length * (1 + step + i));
      this.withAll((_, i) => 1 + step + i);
    }
  }

  tryFarSizes(): void {
    const tables = this.probes.map(({ body }) => largestConstant(body));
    if (Math.max(...tables) - Math.min(...tables) > largestTable) return;
    for (const [symbol, length] of this.anchor) {
      const partners = this.partners.get(symbol)!;
      farLengths.some((least) => this.with(partners, multipleFrom(least, Math.max(length, 1))));
    }
  }

  private with(symbols: readonly string[], length: number): Probe | undefined {
    return this.at(new Map([...this.anchor, ...symbols.map((name) => [name, length] as const)]));
  }

  private withAll(change: (length: number, i: number) => number): Probe | undefined {
    return this.at(new Map([...this.anchor].map(([name, length], i) => [name, change(length, i)])));
  }

  private at(sizes: Sizes): Probe | undefined {
    const key = formatSizes(sizes);
    try {
      if (!this.found.has(key)) this.found.set(key, this.write(sizes));
    } catch (error) {
      this.failure = `At ${key}, tracing fails: ${messageOf(error)}`;
    }
    return this.found.get(key);
  }
}

function largestConstant(body: Body): number {
  return allSteps(body)
    .flatMap(({ inputs }) => inputs)
    .reduce((most, wire) => Math.max(most, wire?.literal?.values.length ?? 0), 0);
}
