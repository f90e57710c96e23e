import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { openSubject, subjectNames } from './backends.ts';
import { judge, type Subject } from './compare.ts';
import { parseCase, search } from './search.ts';

const usage = `npm run fuzz -- [--count 2000] [--seed N] [--devices ${subjectNames.join()}] [--failures 1] [--named]
npm run fuzz -- [--devices ...] FILE...

Compares random graphs, or the kept cases in the files, with the interpreter. It stops once it has
printed that many failures. Save each in test/fuzz/failures/, where npm test replays it.`;

const { values: options, positionals: files } = parseArgs({
  allowPositionals: true,
  options: {
    count: { type: 'string', default: '2000' },
    seed: { type: 'string', default: String(Date.now() % 1e9) },
    devices: { type: 'string', default: subjectNames.join() },
    failures: { type: 'string', default: '1' },
    named: { type: 'boolean', default: false },
    help: { type: 'boolean', default: false },
  },
});

function wholeNumber(name: 'count' | 'seed' | 'failures'): number {
  if (/^\d+$/.test(options[name])) return Number(options[name]);
  throw new Error(`--${name} must be a whole number, but is ${options[name]}.`);
}

async function replay(subjects: readonly Subject[]): Promise<number> {
  let failures = 0;
  for (const file of files) {
    const { failure } = await judge(parseCase(readFileSync(file, 'utf8')), subjects);
    console.log(`${file}: ${failure ? `${failure.subject.name}: ${failure.message}` : 'agrees'}`);
    if (failure) failures++;
  }
  return failures;
}

async function explore(subjects: readonly Subject[]): Promise<number> {
  const [count, limit] = [wholeNumber('count'), wholeNumber('failures')];
  let [graphs, failures] = [0, 0];
  const onGraph = (): void => {
    if (++graphs % 500 === 0) console.error(`${graphs} of ${count}`);
  };
  for (let seed = wholeNumber('seed'); graphs < count && failures < limit; seed++) {
    const outcome = await search({
      count: count - graphs,
      seed,
      subjects,
      named: options.named,
      onGraph,
    });
    const share = `${(100 * outcome.tightShare).toFixed(1)}% of elements held to 1% or better`;
    console.log(`Seed ${seed}: ${outcome.graphs} graphs on ${options.devices}, ${share}.`);
    if (!outcome.failure) continue;
    console.log(outcome.failure);
    failures++;
  }
  return failures;
}

if (options.help) {
  console.log(usage);
} else {
  const subjects: Subject[] = [];
  for (const name of options.devices.split(',')) subjects.push(await openSubject(name));
  const failures = await (files.length > 0 ? replay(subjects) : explore(subjects));
  for (const subject of subjects) subject.dispose?.();
  process.exitCode = failures > 0 ? 1 : 0;
}
