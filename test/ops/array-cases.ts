import {
  concat,
  diag,
  einsum,
  searchSorted,
  stack,
  stopGradient,
  tensor,
  type Tensor,
} from '../../tracer/index.ts';
import { conv, convTranspose, logSoftmax, maxPool, meanPool, softmax } from '../../nn/index.ts';
import type { ArrayCase } from './case.ts';

function op(
  usage: string,
  meaning: string,
  gives: ArrayCase['gives'],
  run: ArrayCase['run'],
  example: readonly number[],
  details: Partial<ArrayCase> = {},
): ArrayCase {
  return { usage, meaning, gives, run, example, ...details };
}

const indices = (values: number[] | number[][]): Tensor => tensor(values, { dtype: 'i32' });
const image = (x: Tensor): Tensor => x.unsqueeze([0, 1]);
const corner = (y: Tensor): Tensor => image(y.slice([0, 2], [0, 2]));
const unchanged = [3, 1, 2, 0, 5, 4];
const transposed = [3, 0, 1, 5, 2, 4];
const totals = [Math.exp(3) + Math.exp(1) + Math.exp(2), 1 + Math.exp(5) + Math.exp(4)];
const logShares = unchanged.map((x, at) => x - Math.log(totals[Math.floor(at / 3)]));

// One case a line reads as a table.
// prettier-ignore
export const arrayCases: Readonly<Record<string, readonly ArrayCase[]>> = {
  Reductions: [
    op('x.sum(axis)', 'Sum', 'sum', (x) => x.sum(1), [6, 9]),
    op('x.mean(axis)', 'Mean', 'float', (x) => x.mean(0), [1.5, 3, 3]),
    op('x.prod(axis)', 'Product', 'sum', (x) => x.prod(0), [0, 5, 8]),
    op('x.max(axis)', 'Greatest; NaN comes through, and ties share the gradient', 'same', (x) => x.max(1), [3, 5]),
    op('x.min(axis)', 'Least, likewise', 'same', (x) => x.min(0), [0, 1, 2]),
    op('x.any(axis)', 'Whether any element is not 0', 'bool', (x) => x.any(0), [1, 1, 1]),
    op('x.all(axis)', 'Whether no element is 0', 'bool', (x) => x.all(1), [1, 0]),
    op('x.logSumExp(axis)', 'log Σ eˣ, without overflow', 'float', (x) => x.logSumExp(1), totals.map(Math.log)),
    op('x.argMax(axis)', 'Position of the first greatest', 'i32', (x) => x.argMax(1), [0, 1]),
    op('x.argMin(axis)', 'Position of the first least', 'i32', (x) => x.argMin(0), [1, 0, 0]),
    op('x.variance(axis, { ddof })', 'Mean squared distance from the mean', 'float', (x) => x.variance(0), [2.25, 4, 1]),
    op('x.std(axis, { ddof })', 'Its square root', 'float', (x) => x.std(1, { ddof: 1 }), [1, Math.sqrt(7)]),
  ],
  'Along an axis': [
    op('x.cumSum(axis)', 'Running sums', 'sum', (x) => x.cumSum(1), [3, 4, 6, 0, 5, 9]),
    op('x.cumProd(axis)', 'Running products', 'sum', (x) => x.cumProd(1), [3, 3, 6, 0, 0, 0]),
    op('x.cumMax(axis)', 'Running maxima; NaN comes through', 'same', (x) => x.cumMax(1), [3, 3, 3, 0, 5, 5]),
    op('searchSorted(sorted, values, { side })', 'Where values would go among sorted ones', 'i32', (x, y) => searchSorted(x.sort(1), y), [0, 1, 0, 1, 1, 1]),
    op('x.roll(shift, axis)', 'Moves elements on, and brings the last round', 'same', (x) => x.roll(1, 1), [2, 3, 1, 4, 0, 5]),
    op('x.diagonal(offset, first, second)', 'A diagonal of two axes', 'same', (x) => x.diagonal(1), [1, 4]),
    op('diag(x, offset)', 'A vector as a diagonal, or the diagonal of a matrix', 'same', (x) => diag(diag(x), -1), [0, 0, 0, 3, 0, 0, 0, 5, 0]),
    op('x.scatterMax(indices, updates, axis)', 'Each place keeps the greatest; ties share the gradient', 'number', (x, y) => y.scatterMax([2, 0, -1], x.take([0, 1, 2], 1), 1), [1, 2, 3, 5, 1, 4]),
    op('x.scatterMin(indices, updates, axis)', 'The least, likewise', 'number', (x, y) => x.scatterMin([1, 1, 7], y.take([0, 1, 2], 1), 1), [3, 1, 2, 0, 1, 4]),
    op('x.sort(axis)', 'Ascending, with NaN last', 'same', (x) => x.sort(1), [1, 2, 3, 0, 4, 5]),
    op('x.argSort(axis)', 'The positions that sort; stable', 'i32', (x) => x.argSort(1), [1, 2, 0, 0, 2, 1]),
    op('x.topK(k)', 'The k greatest, and their i32 positions', 'same', (x) => x.topK(2), [3, 2, 5, 4, 0, 2, 1, 2]),
  ],
  'Bits and the gamma function': [
    op('x.bitAnd(y)', 'The same as `and`', 'bits', (x, y) => x.bitAnd(y), [1, 0, 0, 0, 1, 0]),
    op('x.bitOr(y)', 'The same as `or`', 'bits', (x, y) => x.bitOr(y), [3, 3, 2, 2, 5, 7]),
    op('x.bitXor(y)', 'The same as `xor`', 'bits', (x, y) => x.bitXor(y), [2, 3, 2, 2, 4, 7]),
    op('x.shiftLeft(y)', 'Bits moved up. A count outside the width moves all out', 'bits', (x, y) => x.shiftLeft(y), [6, 4, 2, 0, 10, 32], { refusesBool: true }),
    op('x.shiftRight(y)', 'Bits moved down, with the sign kept', 'bits', (x, y) => x.shiftRight(y), [1, 0, 2, 0, 2, 0], { refusesBool: true }),
    op('x.lgamma()', 'log of the size of Γ(x)', 'float', (x) => x.lgamma(), [Math.LN2, 0, 0, Infinity, Math.log(24), Math.log(6)]),
    op('x.digamma()', 'Its derivative', 'float', (x) => x.digamma(), [3 / 2, 0, 1, -Infinity, 25 / 12, 11 / 6].map((sum) => sum - 0.5772156649015329)),
  ],
  Shapes: [
    op('x.clone()', 'A tensor that later assigns leave alone', 'same', (x) => x.clone(), unchanged),
    op('stopGradient(x)', 'x, as a constant to derivatives', 'same', (x) => stopGradient(x), unchanged, { stopsGradient: true }),
    op('x.reshape(shape)', 'Another shape, with at most one −1', 'same', (x) => x.transpose().reshape([-1, 2]), transposed),
    op('x.transpose(perm)', 'Reorders the axes, or reverses them', 'same', (x) => x.transpose(), transposed),
    op('x.moveAxis(from, to)', 'Moves one axis', 'same', (x) => x.moveAxis(0, -1), transposed),
    op('x.broadcastTo(shape)', 'Repeats along new axes and those of length 1', 'same', (x) => x.broadcastTo([2, ...x.shape]), [...unchanged, ...unchanged]),
    op('x.squeeze(axis)', 'Drops axes of length 1', 'same', (x) => x.slice([1, 2]).squeeze(), [0, 5, 4]),
    op('x.unsqueeze(axis)', 'Adds axes of length 1', 'same', (x) => x.unsqueeze(1), unchanged),
    op('x.flip(axes)', 'Reverses axes', 'same', (x) => x.flip([1]), [2, 1, 3, 4, 5, 0]),
    op('x.tile(repeats)', 'Repeats the whole tensor', 'same', (x) => x.tile([1, 2]), [3, 1, 2, 3, 1, 2, 0, 5, 4, 0, 5, 4]),
    op('x.tril(diagonal)', 'Zeroes what is above a diagonal', 'same', (x) => x.tril(), [3, 0, 0, 0, 5, 0]),
    op('x.triu(diagonal)', 'Zeroes what is below a diagonal', 'same', (x) => x.triu(1), [0, 1, 2, 0, 0, 4]),
    op('x.split(countOrSizes, axis)', 'Cuts an axis into parts', 'same', (x) => x.split(3, 1)[1], [1, 5]),
    op('x.pad(widths, { value, mode })', 'Adds elements around each axis', 'same', (x) => x.pad([[0, 0], [1, 1]], { mode: 'reflect' }).pad([[1, 0], [0, 0]]), [0, 0, 0, 0, 0, 1, 3, 1, 2, 1, 5, 0, 5, 4, 5]),
    op('x.slice(...perAxis)', 'An index, `[start, stop, step]` or null for each axis', 'same', (x) => x.slice(null, [0, 3, 2]), [3, 2, 0, 4]),
    op('concat(tensors, axis)', 'Joins along an axis', 'same', (x, y) => concat([x, y], 1), [3, 1, 2, 1, 2, 0, 0, 5, 4, 2, 1, 3]),
    op('stack(tensors, axis)', 'Joins along a new axis', 'same', (x, y) => stack([x, y], 2), [3, 1, 1, 2, 2, 0, 0, 2, 5, 1, 4, 3]),
  ],
  Indexing: [
    op('x.sliceAt(start, length, axis)', 'A slice whose start may be a tensor, clamped so that it fits', 'same', (x) => x.sliceAt(tensor(9, 'i32'), 2, 1), [1, 2, 5, 4]),
    op('x.set(indices, values, axis)', 'A copy with values where `take` would read; the last of equal indices wins', 'same', (x, y) => x.set([0, 0], y.slice(null, [0, 1]), 1), [1, 1, 2, 2, 5, 4]),
    op('x.setSlice(start, values, axis)', 'A copy with that slice replaced', 'same', (x, y) => x.setSlice(1, y.slice(null, [1, 2]), 1), [3, 2, 2, 0, 1, 4]),
    op('x.take(indices, axis)', 'Picks slices; an index out of range reads 0', 'same', (x) => x.take(indices([2, 99, 2, 0]), 1), [2, 0, 2, 3, 4, 0, 4, 0]),
    op('x.takeAlong(indices, axis)', 'Picks with separate indices for each position', 'same', (x) => x.slice([0, 2]).takeAlong(indices([[2, 0], [1, 1]]), 1), [2, 3, 5, 5]),
    op('x.scatterAdd(indices, updates, axis)', 'Adds where `take` would read; an index out of range adds nothing', 'number', (x, y) => x.scatterAdd(indices([1, 99, 1]), y.slice(null, [0, 3]), 1), [3, 2, 2, 0, 10, 4]),
  ],
  Products: [
    op('x.matmul(y)', 'Matrix product; leading axes broadcast', 'sum', (x, y) => x.matmul(y.transpose()), [5, 13, 10, 17]),
    op('einsum(equation, ...operands)', "Sums of products, as NumPy's", 'sum', (x, y) => einsum('ij,ij->j', x, y), [3, 7, 12]),
  ],
  'From `tracefuse/nn`': [
    op('conv(x, weight, options)', 'Cross-correlation over 1 to 3 axes', 'float', (x, y) => conv(image(x), corner(y)), [10, 19]),
    op('convTranspose(x, weight, options)', 'The transpose of `conv`', 'float', (x, y) => convTranspose(image(x), corner(y)), [3, 7, 4, 4, 6, 10, 19, 10, 0, 10, 13, 4]),
    op('maxPool(x, window, options)', 'The greatest of each window', 'number', (x) => maxPool(image(x), [2, 2], { stride: 1 }), [5, 5], { refusesBool: true }),
    op('meanPool(x, window, options)', 'The mean of each window', 'float', (x) => meanPool(image(x), [2, 2], { stride: 1 }), [2.25, 3]),
    op('softmax(x, axis)', 'Exponentials that sum to 1', 'float', (x) => softmax(x), logShares.map(Math.exp)),
    op('logSoftmax(x, axis)', 'Its logarithm, without underflow', 'float', (x) => logSoftmax(x), logShares),
  ],
};
