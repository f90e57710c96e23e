import test from 'ava';
import { interpret } from '../../ir/interpret.ts';
import { inputAxesOf } from '../../ir/named.ts';
import { parseGraph } from '../../passes/index.ts';
import { judge } from '../fuzz/compare.ts';
import { equivalences, outcomeOf, passes, readCases, unchanged } from './cases.ts';

const cases = readCases();

for (const golden of cases) {
  test(`${golden.folder}/${golden.name}`, async (t) => {
    t.is(outcomeOf(golden), golden.expected, 'If this is meant, run npm run golden.');
    const pass = equivalences[golden.folder];
    if (!pass || golden.expected === unchanged) return;
    const subject = {
      name: golden.folder,
      run: async (graph, x, lengths) => interpret(pass(graph), x, lengths),
    };
    const { failure } = await judge({ graph: parseGraph(golden.given), seed: 1 }, [subject]);
    t.is(failure?.message, undefined);
  });
}

test('every pass has a case that it changes, and each optimising pass one that it must not', (t) => {
  const has = (pass, keeps) =>
    cases.some(({ folder, expected }) => folder === pass && (expected === unchanged) === keeps);
  t.deepEqual(
    Object.keys(passes).filter((pass) => !has(pass, false)),
    [],
  );
  t.deepEqual(
    Object.keys(equivalences).filter((pass) => !has(pass, true)),
    [],
  );
});

test('every pass has a case with named axes', (t) => {
  const named = cases.filter(({ given }) => inputAxesOf(parseGraph(given)).length > 0);
  t.deepEqual([...new Set(named.map(({ folder }) => folder))].sort(), Object.keys(passes).sort());
});
