import { parseArgs } from 'node:util';
import { type Backend, backends, type Contender, contenders } from '../targets.ts';
import { awkward, imported, large, standard, workloads } from '../workloads.ts';

export interface Flags {
  readonly workloads: readonly string[];
  readonly backends: readonly Backend[];
  readonly contenders: readonly Contender[];
  /** The properties to measure, in place of any workload. */
  readonly properties: readonly string[] | undefined;
  readonly budgetMs: number;
  readonly rounds: number;
  readonly profile: boolean;
  readonly cached: boolean;
  readonly json: string | undefined;
  readonly chart: string | undefined;
}

const properties = [
  'call',
  'eager',
  'scaling',
  'attention',
  'remat',
  'idle',
  'sharing',
  'loop',
  'ranks',
  'loader',
  'halves',
  'server',
  'waiting',
  'unawaited',
  'many',
  'ordering',
  'checkpoint',
  'frozen',
  'billion',
  'namedMiniLm',
  'namedGpt',
  'namedConvnet',
  'sentences',
  'narrow',
  'cache',
  'turns',
  'pictures',
  'decode',
  'embed',
  'tuneMiniLm',
  'tuneLora',
  'firstToken',
  'perplexity',
  'linear',
  'int8',
  'latency',
  'startUp',
  'firstStep',
  'tinyEager',
];

const usage = `Usage: npm run bench -- [options]

  -w, --workloads LIST   standard (the default), large, imported, awkward, or names:
                         ${Object.keys(workloads).join(' ')}
  -b, --backends LIST    ${backends.join(' ')} (wasm1 is one thread, the others two)
  -c, --contenders LIST  ${contenders.join(' ')}
  -p, --properties LIST  measure these and no workload: all, or ${properties.join(' ')}
      --budget SECONDS   time spent on each contender's timed calls (1)
      --rounds COUNT     run the contenders in turn this often, and keep each one's best median (1)
      --profile          print the time of each of our kernels
      --cached           let compilers use their caches; compile times are otherwise cold
      --json FILE        also write the results there
      --chart FILE       also draw the speedups there, as SVG

Lists take commas. The exit status is 1 if a contender fails or the answers disagree.`;

function choose<Name extends string>(
  list: string,
  known: readonly Name[],
  groups: Record<string, readonly Name[]> = {},
): Name[] {
  const expansions = new Map(Object.entries({ all: known, ...groups }));
  const names = list.split(',').flatMap((name) => expansions.get(name) ?? (name as Name));
  const unknown = names.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new Error(`Unknown name "${unknown}".`);
  return [...new Set(names)];
}

function parse(): Flags {
  const { values } = parseArgs({
    options: {
      workloads: { type: 'string', short: 'w', default: 'standard' },
      backends: { type: 'string', short: 'b', default: 'all' },
      contenders: { type: 'string', short: 'c', default: 'all' },
      properties: { type: 'string', short: 'p' },
      budget: { type: 'string', default: '1' },
      profile: { type: 'boolean', default: false },
      cached: { type: 'boolean', default: false },
      json: { type: 'string' },
      chart: { type: 'string' },
      rounds: { type: 'string', default: '1' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(usage);
    process.exit(0);
  }
  const budgetMs = Number(values.budget) * 1000;
  if (!(budgetMs >= 0 && budgetMs <= 60_000)) throw new Error('--budget takes 0 to 60 seconds.');
  if (!/^[1-9]$/.test(values.rounds)) throw new Error('--rounds takes 1 to 9.');
  const sets = {
    standard: Object.keys(standard),
    awkward: Object.keys(awkward),
    large: Object.keys(large),
    imported: Object.keys(imported),
  };
  return {
    workloads: choose(values.workloads, Object.keys(workloads), sets),
    backends: choose(values.backends, backends),
    contenders: choose(values.contenders, contenders),
    properties: values.properties === undefined ? undefined : choose(values.properties, properties),
    budgetMs,
    profile: values.profile,
    cached: values.cached,
    json: values.json,
    chart: values.chart,
    rounds: Number(values.rounds),
  };
}

export function readFlags(): Flags {
  try {
    return parse();
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${usage}`);
    process.exit(2);
  }
}
