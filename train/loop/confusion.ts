import { checkSizes } from '../../nn/arguments.ts';
import { checkIndices, checkTensor, misfit } from '../../nn/misfit.ts';
import { type NestedArray, type Tensor, zeros } from '../../tracer/index.ts';
import { checked, describe, formatType, fuse, isFloat, sameShape } from '../../tracer/internal.ts';
import { summed, type Summed } from './metrics.ts';

/**
 * Counts examples by label (rows) and predicted class (columns), as a summed metric. The prediction is
 * scores along the last axis, or class indices. A negative label marks padding, and is not counted.
 */
export function confusion(prediction: Tensor, labels: Tensor, classes: number): Summed {
  checkSizes('confusion(prediction, labels, classes)', { classes });
  checkTensor('confusion', prediction);
  checkIndices('confusion', labels);
  const areScores = sameShape(prediction.shape, [...labels.shape, classes]);
  if (!areScores && (isFloat(prediction.dtype) || !sameShape(prediction.shape, labels.shape)))
    throw misfit(
      'confusion',
      prediction,
      `for labels ${formatType(labels)} it takes ${classes} scores each, or a class index each`,
    );
  const count = (): Tensor => {
    const [row, column] = [labels, areScores ? prediction.argMax(-1) : prediction].map((each) =>
      each.cast('i32').reshape([labels.size]),
    );
    const counts = row.ge(0);
    const cells = checked(
      row.maximum(0).mul(classes).add(column),
      counts.not().or(row.lt(classes).and(column.ge(0)).and(column.lt(classes))),
      `confusion: a label or a prediction is not one of the ${classes} classes.`,
    );
    return zeros([classes * classes], 'i32')
      .scatterAdd(cells, counts.cast('i32'))
      .reshape([classes, classes]);
  };
  return summed(fuse(count));
}

/** The lists have a number for each class. A share of nothing is 0. */
export interface PrecisionRecall {
  readonly precision: number[];
  readonly recall: number[];
  readonly f1: number[];
  readonly accuracy: number;
}

/** From the counts that `confusion` gathered. */
export function precisionRecall(matrix: NestedArray): PrecisionRecall {
  const isRow = (row: unknown): boolean =>
    Array.isArray(row) && row.length === (matrix as unknown[]).length && row.every(Number.isFinite);
  if (!Array.isArray(matrix) || !matrix.every(isRow))
    throw new TypeError(
      `precisionRecall takes a square array of counts, not ${describe(matrix)}. For a tensor, pass \`await matrix.array()\`.`,
    );
  const rows = matrix as number[][];
  const sum = (values: number[]): number => values.reduce((total, each) => total + each, 0);
  const share = (part: number, whole: number): number => (whole === 0 ? 0 : part / whole);
  const hits = rows.map((row, i) => row[i]);
  const [labelled, predicted] = [rows.map(sum), rows.map((_, i) => sum(rows.map((row) => row[i])))];
  return {
    precision: hits.map((count, i) => share(count, predicted[i])),
    recall: hits.map((count, i) => share(count, labelled[i])),
    f1: hits.map((count, i) => share(2 * count, predicted[i] + labelled[i])),
    accuracy: share(sum(hits), sum(labelled)),
  };
}
