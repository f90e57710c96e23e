import test from 'ava';
import { softmax } from '../../nn/index.ts';
import { recogniseAttention } from '../../passes/attention.ts';
import { randn, seed, tensor, trace, where } from '../../tracer/index.ts';
import { assertClose } from '../support/devices.ts';

test('attention whose NaN weights are replaced is recognised, and gives the same', async (t) => {
  const guarded = (q, k, v, mask, fill) => {
    const weights = softmax(q.matmul(k).add(mask), -1);
    return where(weights.isNaN(), fill, weights).matmul(v);
  };
  seed(0);
  for (const queries of [4, 40]) {
    const rows = [0, -Infinity, NaN, Infinity];
    const mask = tensor(Array.from({ length: queries }, (_, query) => [rows[query % 4]]));
    const operands = [randn([2, queries, 8]), randn([2, 8, 600]), randn([2, 600, 4]), mask];
    const { graph } = trace(guarded, ...operands, tensor(0));
    t.true(recogniseAttention(graph).nodes.some(({ op }) => op === 'attention'));
    const compiled = await trace(guarded).compile({ device: 'wasm' });
    for (const fill of [tensor(0), tensor(0.25)])
      await assertClose(t, await compiled(...operands, fill), guarded(...operands, fill), 2e-5);
  }
});
