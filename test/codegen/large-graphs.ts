import fc from 'fast-check';
import { buildGraph } from '../../ir/builder.ts';
import { axesOf, omit, windowCount } from '../../ir/shapes.ts';
import { sizeOf } from '../../ir/types.ts';
import { reverseMode } from '../../passes/reverse.ts';
import { conv, f32, maxPool } from './cases.ts';

// Sizes that reach blocking, packing and splitting, which the small random graphs never do.

const among = (...choices) => fc.constantFrom(...choices);
const length = among(1, 2, 3, 5, 8, 13, 16, 17, 37, 64, 65, 100, 128, 257, 520, 1024, 1031, 9001);
const maxWork = 6e6;

const withGradients = (graph) => reverseMode(graph, { wrt: axesOf(graph.inputs), of: [0] }).graph;
const permutations = (rank) => fc.shuffledSubarray([...Array(rank).keys()], { minLength: rank });

const paddingOf = (pad) => (Array.isArray(pad) ? pad[0] + pad[1] : 2 * pad);

const products = fc
  .record({
    batch: among(1, 1, 3),
    m: length,
    k: length,
    n: length,
    left: permutations(3),
    right: permutations(3),
    result: permutations(3),
    hasEpilogue: fc.boolean(),
  })
  .filter(({ batch, m, k, n }) => batch * m * k * n <= maxWork)
  .map(({ batch, m, k, n, left, right, result, hasEpilogue }) => {
    const stored = (shape, perm) => f32(...axesOf(shape).map((axis) => shape[perm.indexOf(axis)]));
    return buildGraph(
      [stored([batch, m, k], left), stored([batch, k, n], right), f32(n)],
      (b, [x, y, bias]) => {
        const product = b.matmul(b.transpose(x, left), b.transpose(y, right));
        return [b.transpose(hasEpilogue ? b.map('relu', b.add(product, bias)) : product, result)];
      },
    );
  });

const convolutions = fc
  .record({
    batch: among(1, 2, 7, 13),
    groups: among(1, 1, 1, 2, 5),
    inputs: among(1, 3, 16, 50, 128),
    outputs: among(1, 4, 17, 64, 128, 192),
    size: fc.tuple(among(3, 7, 12, 29), among(4, 9, 16, 31)),
    kernel: fc.tuple(among(1, 2, 3, 5), among(1, 3, 4)),
    stride: among(1, 1, 2, 3),
    dilation: among(1, 1, 2),
    pad: among(0, 1, 2, [0, 3]),
    pool: among(undefined, [2, 2], [3, 3], [3, 2], [2, 3]),
  })
  .map((c) => ({
    ...c,
    positions: c.size.map((n, i) =>
      windowCount(n + paddingOf(c.pad), c.kernel[i], c.stride, c.dilation),
    ),
  }))
  .filter((c) => c.positions.every((n) => n >= (c.pool?.[0] ?? 1)))
  .filter(
    (c) =>
      3 * sizeOf([c.batch, c.groups, c.inputs, c.outputs, ...c.positions, ...c.kernel]) <= maxWork,
  )
  .map((c) => {
    const channels = c.groups * c.outputs;
    const types = [
      f32(c.batch, c.groups * c.inputs, ...c.size),
      f32(channels, c.inputs, ...c.kernel),
      f32(channels),
    ];
    return withGradients(
      buildGraph(types, (b, [x, w, bias]) => {
        const y = conv(b, x, w, { ...c, pad: [c.pad, c.pad] });
        const active = b.map('relu', b.add(y, b.broadcast(bias, y.shape, [1])));
        return [c.pool ? maxPool(b, active, ...c.pool) : active];
      }),
    );
  });

const reductions = fc
  .record({
    shape: fc.tuple(length, length, length),
    perm: permutations(3),
    axes: fc.subarray([0, 1, 2], { minLength: 1 }),
  })
  .filter(({ shape }) => sizeOf(shape) <= 3e5)
  .map(({ shape, perm, axes }) =>
    buildGraph([f32(...shape)], (b, [input]) => {
      const x = b.transpose(input, perm);
      const centred = b.sub(
        x,
        b.broadcast(b.reduce('max', x, axes), x.shape, omit([0, 1, 2], axes)),
      );
      return [centred, b.sum(centred, axes), b.op('argReduce', [x], { kind: 'min', axes })];
    }),
  );

export const largeGraphs = fc.oneof(products, convolutions, reductions);
