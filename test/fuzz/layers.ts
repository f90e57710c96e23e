import type { Value } from '../../ir/graph.ts';
import { axesOf } from '../../ir/shapes.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { type Draft, floats, type Move } from './draft.ts';
import { plainMoves } from './moves.ts';

function biased(d: Draft, x: Value, axis: number): Value {
  const shifted = d.b.add(x, d.b.broadcast(d.like(x.dtype, [x.shape[axis]]), x.shape, [axis]));
  return d.random.chance(0.2) ? shifted : d.b.map(d.random.pick(['relu', 'relu', 'tanh']), shifted);
}

/** Reduces the last axis, and repeats the result along it. */
function byRow(d: Draft, kind: 'sum' | 'max', x: Value): Value {
  const axes = axesOf(x.shape);
  return d.b.broadcast(d.b.reduce(kind, x, axes.slice(-1)), x.shape, axes.slice(0, -1));
}

/** Chains that the compiler treats specially, and that single moves would seldom line up. */
export const layerMoves = {
  dense(d) {
    const x = d.value(floats, 2, 2);
    const weight = d.like(x.dtype, [d.shape(1, 130)[0], x.shape[1]]);
    return biased(d, d.b.matmul(x, d.b.transpose(weight, [1, 0])), 1);
  },
  convBlock(d) {
    const [convolved] = [plainMoves.conv(d)].flat();
    if (!floats.includes(convolved.dtype)) return convolved;
    const x = biased(d, convolved, 1);
    const axes = axesOf(x.shape).slice(2);
    const window = axes.map((axis) => Math.min(typical(x.shape[axis]) || 1, 2));
    const [dilation, pad] = [axes.map(() => 1), axes.map(() => [0, 0] as const)];
    return d.b.op('maxPool', [x], { axes, window, stride: window, dilation, pad });
  },
  softmax(d) {
    const x = d.value(floats, 1);
    const peak = d.b.op('stopGradient', [byRow(d, 'max', x)], {});
    const powers = d.b.map('exp', d.b.sub(x, peak));
    return d.b.div(powers, byRow(d, 'sum', powers));
  },
  layerNorm(d) {
    const { b } = d;
    const x = d.value(floats, 1);
    const mean = (y: Value): Value => b.div(byRow(d, 'sum', y), x.shape[x.shape.length - 1]);
    const centred = b.sub(x, mean(x));
    const scaled = b.div(centred, b.map('sqrt', b.add(mean(b.square(centred)), 0.01)));
    return biased(d, scaled, x.shape.length - 1);
  },
} satisfies Record<string, Move>;
