import test from 'ava';
import fc from 'fast-check';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { sizeAt } from '../../ir/sizes/axes.ts';
import { isAtMost, isBelow } from '../../ir/sizes/order.ts';
import { axisSize, intervalOf, isFixed } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv, greater, lesser, modulo, oneIfBelow } from '../../ir/sizes/rounding.ts';

const axes = [
  { name: 'a', min: 1, max: 2 ** 20 },
  { name: 'b', min: 0, max: 40 },
];
const [a, b] = axes.map(axisSize);

/** Each takes sizes, and so plain numbers too, where it is ordinary arithmetic. */
const operations = [
  plus,
  minus,
  times,
  lesser,
  greater,
  (x, y) => floorDiv(x, greater(y, 1)),
  (x, y) => modulo(x, greater(y, 1)),
  (x) => ceilDiv(x, 4),
  oneIfBelow,
];
const { tree } = fc.letrec((self) => ({
  tree: fc.oneof(
    { maxDepth: 3 },
    fc.constantFrom('a', 'b', 'a', 'b', -3, 0, 1, 2, 6),
    fc.tuple(fc.constantFrom(...operations), self('tree'), self('tree')),
  ),
}));
const evaluate = (node, values) =>
  Array.isArray(node)
    ? node[0](evaluate(node[1], values), evaluate(node[2], values))
    : (values[node] ?? node);
const points = [1, 2, 3, 5, 8, 33].flatMap((a) => [0, 1, 2, 4, 7, 40].map((b) => ({ a, b })));

test('simplifying keeps the value of a size, and whatever is shown of two holds at every length', (t) => {
  let shown = 0;
  const holds = fc.property(tree, tree, (first, second) => {
    const [x, y] = [first, second].map((node) => evaluate(node, { a, b }));
    shown += Number(!isFixed(minus(x, y)) && isAtMost(x, y));
    return points.every((point) => {
      const [p, q] = [first, second].map((node) => evaluate(node, point));
      const { least, most } = intervalOf(x);
      const isRight = sizeAt(x, new Map(Object.entries(point))) === p && least <= p && p <= most;
      return isRight && (!isAtMost(x, y) || p <= q) && (!isBelow(x, y) || p < q);
    });
  });
  fc.assert(holds, { numRuns: 3000, seed: 1 });
  t.true(shown > 300);
});

test('equal sizes have one spelling', (t) => {
  t.is(minus(times(plus(a, 1), b), b), times(b, a));
  t.is(floorDiv(times(times(a, b), 6), times(a, 2)), times(b, 3));
  t.is(floorDiv(floorDiv(a, 2), 4), floorDiv(a, 8));
  t.is(lesser(b, 40), b);
  t.is(plus(lesser(a, b), greater(b, a)), plus(a, b));
  t.true(isAtMost(times(floorDiv(a, 16), 16), a));
});
