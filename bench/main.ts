import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { chartOf } from './harness/chart.ts';
import { runContest } from './harness/contest.ts';
import { readFlags, type Flags } from './harness/flags.ts';
import { node, run } from './harness/launch.ts';
import { isSound } from './harness/report.ts';
import { printStandings, speedupsIn } from './harness/standings.ts';
import { tableHead } from './harness/table.ts';
import { findingWidths } from './properties/finding.ts';

/** On Wasm, for which the targets are set, unless one other backend is named. */
function measureProperties(names: readonly string[], { backends, budgetMs }: Flags): void {
  const backend = backends.length === 1 ? backends[0] : 'wasm';
  console.log(tableHead([`on ${backend}`, 'result', 'target', ''], findingWidths));
  for (const name of names) run([...node('properties/measure.ts'), name, backend, `${budgetMs}`]);
}

function compare(flags: Flags, machine: string): void {
  const results = runContest(flags);
  printStandings(results, flags.cached);
  if (results.some(({ contender, backend }) => contender !== 'tracefuse' && backend === 'wasm1')) {
    console.log('\nUnder Node, jax-js and TensorFlow.js run Wasm on one thread, as wasm1 does.');
  }
  if (flags.json) {
    const withoutAnswers = (key: string, value: unknown): unknown =>
      key === 'answer' ? undefined : value;
    writeFileSync(flags.json, JSON.stringify({ machine, results }, withoutAnswers, 2));
  }
  if (flags.chart) writeFileSync(flags.chart, chartOf(speedupsIn(results)));
  if (!isSound(results)) process.exitCode = 1;
}

const flags = readFlags();
const machine = `${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`;
console.log(machine);
if (flags.properties) measureProperties(flags.properties, flags);
else compare(flags, machine);
