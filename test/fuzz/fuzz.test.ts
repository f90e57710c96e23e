import { readdirSync, readFileSync } from 'node:fs';
import test from 'ava';
import { interpret, rewrite } from '../../passes/index.ts';
import { openSubject } from './backends.ts';
import { judge } from './compare.ts';
import { parseCase, search } from './search.ts';

const folder = new URL('failures/', import.meta.url);
const kept = readdirSync(folder).map((name) => ({
  name,
  ...parseCase(readFileSync(new URL(name, folder), 'utf8')),
}));

const counts = { text: 60, optimise: 150, plan: 60, wasm: 80, native: 10, webgpu: 10 };

for (const [name, count] of Object.entries(counts)) {
  test.serial(`${name} agrees with the interpreter on kept and random graphs`, async (t) => {
    const subject = await openSubject(name);
    t.teardown(() => subject.dispose?.());
    for (const past of kept)
      t.is((await judge(past, [subject])).failure?.message, undefined, past.name);
    const { failure, tightShare } = await search({ count, seed: 1, subjects: [subject] });
    t.is(failure, undefined);
    t.true(tightShare > 0.7, `Only ${tightShare} of the elements were held to a tight bound.`);
  });

  test.serial(`${name} agrees with it on graphs with named axes, at several lengths`, async (t) => {
    const subject = await openSubject(name);
    t.teardown(() => subject.dispose?.());
    const { failure, tightShare } = await search({
      count: count / 2,
      seed: 1,
      subjects: [subject],
      named: true,
    });
    t.is(failure, undefined);
    t.true(tightShare > 0.5, `Only ${tightShare} of the elements were held to a tight bound.`);
  });
}

test('an error of one part in 10,000 is found, and shrunk to its op', async (t) => {
  const isTarget = ({ op, outputs }) => op === 'matmul' && outputs[0].dtype === 'f32';
  const skewed = (graph) =>
    rewrite(graph, (b, node, [x, y]) =>
      isTarget(node) ? b.mul(b.matmul(x, y), 1.0001) : undefined,
    );
  const subject = { name: 'skewed', run: async (graph, x) => interpret(skewed(graph), x) };
  const { failure } = await search({ count: 100, seed: 1, subjects: [subject] });
  const { graph } = parseCase(failure);
  t.true(graph.nodes.some(isTarget));
  t.true(graph.nodes.length <= 3, failure);
});
