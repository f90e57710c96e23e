import test from 'ava';
import { buildGraph, interpret, optimise, reverseMode } from '../../passes/index.ts';

const f32 = (...shape) => ({ dtype: 'f32' as const, shape });

test('a derivative of 100,000 nodes is taken, optimised and run without deep recursion', (t) => {
  const graph = buildGraph([f32()], (b, [x]) => {
    let y = x;
    for (let i = 0; i < 50_000; i++) y = b.add(y, x);
    return [y];
  });
  const joint = optimise(reverseMode(graph, { wrt: [0], of: [0] }).graph);
  t.is(joint.nodes.length, 100_000);
  t.deepEqual(interpret(joint, [Float32Array.of(2), Float32Array.of(1)]), [
    Float32Array.of(100_002),
    Float32Array.of(50_001),
  ]);
});

test('a slice does not recurse through a long chain of concats', (t) => {
  const graph = buildGraph([f32(1)], (b, [x]) => {
    let y = x;
    for (let i = 0; i < 5000; i++) y = b.concat([y, x], 0);
    return [b.sliceAxis(y, 0, 0, 1)];
  });
  t.is(optimise(graph).outputs[0].node?.op, 'slice');
});
