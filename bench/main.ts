import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus } from 'node:os';
import { runContest } from './harness/contest.ts';
import { readFlags } from './harness/flags.ts';
import { isSound, printStandings } from './harness/report.ts';

const flags = readFlags();
const machine = `${cpus()[0]?.model}, ${availableParallelism()} cores, Node ${process.version}`;
console.log(machine);

if (flags.properties) {
  const { measureProperties } = await import('./properties/measure.ts');
  await measureProperties(flags.properties, flags);
} else {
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
  if (!isSound(results)) process.exitCode = 1;
}
