import fc from 'fast-check';
import type { Graph } from '../../ir/graph.ts';
import { parseGraph } from '../../ir/text/parse.ts';
import { printGraph } from '../../ir/text/print.ts';
import { axisFault } from '../../ir/named.ts';
import { inlineCalls } from '../../passes/inline.ts';
import { prune, subgraph } from '../../passes/subgraph.ts';
import { type Case, judge, type Subject } from './compare.ts';
import { graphOf, type Recipe, recipes } from './graphs.ts';

export interface Search {
  readonly count: number;
  readonly seed: number;
  readonly subjects: readonly Subject[];
  readonly named?: boolean;
  readonly onGraph?: () => void;
}

export interface Outcome {
  readonly graphs: number;
  /** The share of output elements that were held to a tight bound. */
  readonly tightShare: number;
  /** The smallest failing case that was found, as the text of a file for `failures/`. */
  readonly failure?: string;
}

/** Tries random graphs until one fails, and shrinks it. */
export async function search({ count, seed, subjects, named, onGraph }: Search): Promise<Outcome> {
  const caseOf = (recipe: Recipe): Case => ({
    graph: graphOf({ ...recipe, named }),
    seed: recipe.seed,
  });
  let [elements, tight] = [0, 0];
  let culprit: Subject | undefined;
  const agrees = async (recipe: Recipe): Promise<boolean> => {
    if (!culprit) onGraph?.();
    const verdict = await judge(caseOf(recipe), culprit ? [culprit] : subjects);
    elements += verdict.elements;
    tight += verdict.tight;
    culprit ??= verdict.failure?.subject;
    return !verdict.failure;
  };
  const run = await fc.check(fc.asyncProperty(recipes, agrees), { numRuns: count, seed });
  const outcome = { graphs: run.numRuns, tightShare: tight / elements };
  if (!run.counterexample) return outcome;
  if (!culprit) throw run.errorInstance;
  return { ...outcome, failure: await shrink(caseOf(run.counterexample[0]), culprit) };
}

async function shrink(start: Case, subject: Subject): Promise<string> {
  const failureOf = async (graph: Graph): Promise<string | undefined> =>
    (await judge({ graph, seed: start.seed }, [subject])).failure?.message;
  let { graph } = start;
  let message = (await failureOf(graph)) ?? 'It failed once, but not when it was run again.';
  for (let shrunk = true; shrunk;) {
    shrunk = false;
    for (const candidate of smallerGraphs(graph)) {
      const failure = axisFault(candidate) ? undefined : await failureOf(candidate);
      if (!failure) continue;
      [graph, message, shrunk] = [candidate, failure, true];
      break;
    }
  }
  const comment = `${subject.name}: ${message}`.split('\n').slice(0, 8).join('\n// ');
  return `// ${comment}\n// seed: ${start.seed}\n${printGraph(graph)}\n`;
}

function* smallerGraphs(graph: Graph): Generator<Graph> {
  const { inputs, nodes, outputs, aliases } = graph;
  if (aliases.length > 0) yield { ...graph, aliases: [] };
  const inlined = inlineCalls(graph);
  if (inlined !== graph) yield inlined;
  for (let i = 0; i < outputs.length && outputs.length > 1; i++) {
    const left = aliases
      .filter(({ output }) => output !== i)
      .map(({ output, input }) => ({ input, output: output > i ? output - 1 : output }));
    yield { ...prune(graph, outputs.toSpliced(i, 1)), aliases: left };
  }
  const values = nodes.flatMap((node) => (node.inputs.length > 0 ? node.outputs : []));
  for (const value of aliases.length === 0 ? values : []) {
    const earlier = prune(graph, [value]);
    if (earlier.nodes.length < nodes.length) yield earlier;
  }
  for (const value of values.toReversed()) {
    const later = subgraph(graph, [...inputs, value], outputs);
    if (later.nodes.length < nodes.length) yield { ...later, aliases };
  }
  const read = new Set([...outputs, ...nodes.flatMap((node) => node.inputs)]);
  const used = inputs.filter((input) => read.has(input));
  if (aliases.length === 0 && used.length < inputs.length) yield { ...graph, inputs: used };
}

/** Reads a file that `search` gave the text of. */
export function parseCase(text: string): Case {
  const seed = /^\/\/ seed: (\d+)$/m.exec(text);
  if (!seed) throw new Error('A kept case needs a line "// seed: N".');
  return { graph: parseGraph(text), seed: Number(seed[1]) };
}
