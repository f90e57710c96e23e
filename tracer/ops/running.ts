// Running products and maxima, and the scatters and the search that double their reach at each step too.
import { type Builder, buildGraph } from '../../ir/builder.ts';
import { computeType, isFloat } from '../../ir/dtypes.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { minus, plus, total } from '../../ir/sizes/arithmetic.ts';
import { intervalOf, type Size } from '../../ir/sizes/polynomial.ts';
import { oneIfBelow } from '../../ir/sizes/rounding.ts';
import { formatType, sameShape, sizeOf } from '../../ir/types.ts';
import { resolveAxis } from './arguments.ts';
import { withDerivative } from './custom.ts';
import { scatterOperands } from './indexing.ts';
import { asNumber, promoteValues } from './promotion.ts';

const index = { dtype: 'i32', shape: [] } as const;

/** How many of 1, 2, 4 and so on are below `length`. */
function doublingsBelow(length: Size): Size {
  const most = Math.ceil(Math.log2(Math.max(1, Math.min(intervalOf(length).most, 2 ** 31))));
  return total(range(0, most).map((exponent) => oneIfBelow(2 ** exponent, length)));
}

/** Applies `step` to the carry with a reach of 1, 2, 4 and so on, while that is below `length`. */
function byDoubling(
  b: Builder,
  length: Size,
  consts: Value[],
  carry: Value,
  step: (b: Builder, consts: Value[], carry: Value, reach: Value) => Value,
): Value {
  const operands = [...consts, carry, b.full(index, 1)];
  const body = buildGraph(operands, (inner, args) => [
    step(inner, args.slice(0, -2), args.at(-2)!, args.at(-1)!),
    inner.mul(args.at(-1)!, 2),
  ]);
  return b.emit(
    'scan',
    operands,
    { length: doublingsBelow(length), consts: consts.length, carries: 2, reverse: false },
    [body],
  )[0];
}

/** For each position along an axis, the one so far before it, or else the first. */
function earlier(b: Builder, length: Size, reach: Value): Value {
  return b.map('maximum', b.sub(b.iota([length], 0), reach), 0);
}

/** One element after another, so that it overflows only where the products do. */
export function cumProd(b: Builder, given: Value, axis: number): Value {
  const along = resolveAxis(given, axis);
  const number = asNumber(b, given);
  const x = b.moveAxis(b.cast(number, computeType(number.dtype)), along, 0);
  const one = b.full({ dtype: x.dtype, shape: x.shape.slice(1) }, 1);
  const body = buildGraph([one, one], (inner, [product, next]) =>
    Array(2).fill(inner.mul(product, next)),
  );
  const [, products] = b.emit(
    'scan',
    [one, x],
    { length: x.shape[0], consts: 0, carries: 1, reverse: false },
    [body],
  );
  return b.cast(b.moveAxis(products, 0, along), isFloat(given.dtype) ? given.dtype : x.dtype);
}

/** As in PyTorch, the last of equal maxima gets the gradient. */
export function cumMax(b: Builder, x: Value, axis: number): Value {
  const along = resolveAxis(x, axis);
  return byDoubling(b, x.shape[along], [], x, (inner, _, best, reach) => {
    const before = inner.op('gather', [best, earlier(inner, x.shape[along], reach)], {
      axis: along,
      batch: 0,
    });
    const stands = inner.map('or', inner.map('le', before, best), inner.map('ne', best, best));
    return inner.select(stands, best, before);
  });
}

/** Sorts the updates by their places. The last in each run then gathers the run's extreme, and is written. */
function extremesAt(
  b: Builder,
  [x, indices, updates]: Value[],
  axis: number,
  op: 'maximum' | 'minimum',
): Value {
  const [length, count] = [x.shape[axis], sizeOf(indices.shape)];
  const [list, rows] = [
    { axis: 0, batch: 0 },
    { axis, batch: 0 },
  ];
  const flat = b.reshape(indices, [count]);
  const counted = b.select(b.map('lt', flat, 0), b.add(flat, length), flat);
  const places = b.select(b.map('lt', counted, 0), length, counted);
  const order = b.op('argSort', [places], { axis: 0 });
  const sorted = b.op('gather', [places, order], list);
  const grouped = b.op('gather', [b.reshape(updates, x.shape.with(axis, count)), order], rows);
  const extremes = byDoubling(b, count, [sorted], grouped, (inner, [own], best, reach) => {
    const before = earlier(inner, count, reach);
    const from = inner.select(
      inner.map('eq', inner.op('gather', [own, before], list), own),
      before,
      inner.iota([count], 0),
    );
    return inner.map(op, best, inner.op('gather', [best, from], rows));
  });
  const next = b.sliceAxis(b.pad(sorted, [0], [[0, 1]], -1), 0, 1, count);
  const last = b.select(b.map('eq', sorted, next), length, sorted);
  return b.op('scatter', [x, last, b.map(op, extremes, b.op('gather', [x, last], rows))], rows);
}

/** As in PyTorch, ties share the gradient. */
export function scatterExtreme(
  b: Builder,
  operands: readonly Value[],
  given: number,
  op: 'maximum' | 'minimum',
): Value {
  const axis = resolveAxis(operands[0], given);
  const rows = { axis, batch: 0 };
  const conformed = scatterOperands(b, operands, axis);
  if (!isFloat(conformed[0].dtype)) return extremesAt(b, conformed, axis, op);
  return withDerivative(
    b,
    conformed,
    (inner, args) => extremesAt(inner, args, axis, op),
    (inner, g, [x, indices, updates], result) => {
      const wins = (values: Value, best: Value): Value =>
        inner.cast(inner.map('eq', values, best), g.dtype);
      const [stays, comes] = [
        wins(x, result),
        wins(updates, inner.op('gather', [result, indices], rows)),
      ];
      const share = inner.div(g, inner.op('scatterAdd', [stays, indices, comes], rows));
      return [
        inner.mul(share, stays),
        inner.full(indices, 0),
        inner.mul(inner.op('gather', [share, indices], rows), comes),
      ];
    },
  );
}

/** How many of `sorted` come before each value, where NaN is the greatest. */
export function searchSorted(
  b: Builder,
  operands: readonly Value[],
  side: 'left' | 'right',
): Value {
  const [sorted, values] = promoteValues(b, operands);
  const [batch, length] = [sorted.shape.length - 1, sorted.shape.at(-1)!];
  if (
    batch < 0 ||
    (batch > 0 && !sameShape(sorted.shape.slice(0, -1), values.shape.slice(0, -1)))
  ) {
    throw new ShapeError(
      `takes a sorted [n] with any values, or [..., n] with [..., m], not ${formatType(sorted)} and ${formatType(values)}.`,
    );
  }
  const steps = doublingsBelow(plus(length, 1));
  const isAbove = (inner: Builder, x: Value, y: Value): Value =>
    inner.map('and', inner.map('not', inner.map('le', x, y)), inner.map('eq', y, y));
  return byDoubling(
    b,
    plus(length, 1),
    [sorted, values],
    b.full({ ...index, shape: values.shape }, 0),
    (inner, [list, wanted], passed, reach) => {
      const stride = inner.map(
        'floorDiv',
        inner.map('pow', inner.full(index, 2), minus(steps, 1)),
        reach,
      );
      const further = inner.add(passed, stride);
      const element = inner.op('gather', [list, inner.sub(further, 1)], { axis: batch, batch });
      const isBefore =
        side === 'left'
          ? isAbove(inner, wanted, element)
          : inner.map('not', isAbove(inner, element, wanted));
      return inner.select(
        inner.map('and', inner.map('le', further, length), isBefore),
        further,
        passed,
      );
    },
  );
}
