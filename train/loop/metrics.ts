// From what a loss returns to the numbers that are reported.
import { concat, type NestedArray, Tensor } from '../../tracer/index.ts';
import {
  divides,
  formatType,
  isAtMost,
  isSummed,
  markSummed,
  nested,
  type Shape,
  sizeOf,
  warnOnce,
} from '../../tracer/internal.ts';
import { lossIn, type LossResult } from './loss.ts';

declare const isSum: unique symbol;

/** What `summed` gives. */
export type Summed = Tensor & { readonly [isSum]: true };

/** A loss and its metrics, as numbers. */
export interface Measures<Sums = unknown> {
  readonly loss: number;
  readonly metrics: Readonly<Record<string, number>> & Sums;
}

type NamedIn<Result> = Result extends readonly [Tensor, infer Named, ...unknown[]] ? Named : Result;

/** The summed metrics of a loss's result, which alone may be arrays. */
export type SumsIn<Result, Named = NamedIn<Result>> = {
  readonly [
    Name in keyof Named as Summed extends Named[Name]
      ? Named[Name] extends Summed
        ? Name
        : never
      : never
  ]: NestedArray;
};

interface Column {
  readonly name: string;
  /** Set for a summed metric. */
  readonly shape?: Shape;
}

/** The loss and then its metrics, all of one dtype. */
export interface Report {
  readonly values: readonly Tensor[];
  readonly columns: readonly Column[];
}

/** One batch's measures, and which of them add up. */
export interface BatchMeasures extends Measures {
  readonly sums: readonly string[];
}

/** Marks a metric, such as counts, that is added up over batches and keeps its shape. */
export function summed(metric: Tensor): Summed {
  if (metric instanceof Tensor) return markSummed(metric.clone()) as Summed;
  throw new TypeError('summed takes a tensor, as in `{ hits: summed(prediction.eq(y).sum()) }`.');
}

/** Any other metric is averaged, so `prediction.eq(label)` reports accuracy. */
export function reportOf(result: LossResult, examples: number): Report {
  const loss = lossIn(result);
  const dtype = loss.dtype === 'f64' ? 'f64' : 'f32';
  const values = [loss.cast(dtype).mean()];
  const columns = Object.entries(metricsIn(result)).map(([name, metric]): Column => {
    if (!(metric instanceof Tensor)) {
      throw new TypeError(`The metric "${name}" is not a tensor. Return \`[loss, { accuracy }]\`.`);
    }
    if (isSummed(metric)) {
      values.push(summed(metric.cast(dtype)));
      return { name, shape: metric.shape };
    }
    if (!isPerExample(metric.shape, examples)) warnOfMean(name, metric, examples);
    values.push(metric.cast(dtype).mean());
    return { name };
  });
  return { values, columns };
}

/** In one vector, so that they cost one read. */
export function joined(values: readonly Tensor[]): Tensor {
  return concat(values.map((value) => value.cast(values[0].dtype).reshape([value.size])));
}

export function measuresOf(columns: readonly Column[], numbers: ArrayLike<number>): BatchMeasures {
  let end = 1;
  const entries = columns.map(({ name, shape = [] }) => {
    const start = end;
    end += sizeOf(shape);
    return [name, nested(shape, (i) => numbers[start + i]) as number] as const;
  });
  const sums = columns.filter(({ shape }) => shape).map(({ name }) => name);
  return { loss: numbers[0], metrics: Object.fromEntries(entries), sums };
}

/** An axis may also hold several values for each example, as flattened tokens do. */
function isPerExample(shape: Shape, examples: number): boolean {
  return isAtMost(sizeOf(shape), 1) || shape.some((length) => divides(examples, length));
}

function warnOfMean(name: string, metric: Tensor, examples: number): void {
  warnOnce(
    `metric ${name}`,
    `the metric "${name}" is ${formatType(metric)}, not one value for each of ${examples} examples, ` +
      `yet is averaged to one number. To add it up and keep its shape, return \`summed(${name})\`; ` +
      'if the mean is what you want, call .mean() on it.',
  );
}

function metricsIn(result: LossResult): Readonly<Record<string, unknown>> {
  if (result instanceof Tensor) return {};
  if (!Array.isArray(result)) {
    return Object.fromEntries(Object.entries(result).filter(([name]) => name !== 'loss'));
  }
  const named = result
    .slice(1)
    .map((each: unknown, index) =>
      each instanceof Tensor ? { [`metric${index + 1}`]: each } : each,
    );
  return Object.assign({}, ...named) as Record<string, unknown>;
}
