import test from 'ava';
import { Chain, Dense, relu } from '../../nn/index.ts';
import { spec, trace } from '../../tracer/index.ts';

test('the page shows passes, kernels and memory, and needs nothing from outside', async (t) => {
  const model = new Chain(new Dense(4, 8, { activation: relu }), new Dense(8, 5));
  const keepAll = (graph) => graph;
  const page = await trace(model, spec([6, 4])).toHtml({ device: 'wasm', passes: [keepAll] });
  for (const part of [
    'keepAll',
    'optimise',
    'fuse',
    'contract+add+relu f32[6,8]',
    'f32x4',
    '192 B, steps 0 to 1',
  ]) {
    t.true(page.includes(part), part);
  }
  t.notRegex(page, /<script|<link|src=|https?:/);
});

test('names from a model stay text', async (t) => {
  const name = '</pre></text><img onerror="x">';
  const page = await trace(new Chain({ [name]: new Dense(2, 2) }), spec([1, 2])).toHtml({
    device: 'wasm',
  });
  t.false(page.includes('<img'));
  t.true(page.includes('&#60;img'));
});

test('a page needs specs', async (t) => {
  await t.throwsAsync(trace(new Dense(2, 2)).toHtml(), { message: /Give trace a spec/ });
});
