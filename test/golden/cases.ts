import { readdirSync, readFileSync } from 'node:fs';
import { isFloat } from '../../ir/dtypes.ts';
import {
  batchGraph,
  eliminateCommon,
  eliminateDead,
  foldConstants,
  forwardMode,
  hoistInvariants,
  inlineCalls,
  optimise,
  parseGraph,
  printGraph,
  reverseMode,
  simplify,
  verifyGraph,
  type Differentiation,
  type Graph,
  type Pass,
  type Value,
} from '../../passes/index.ts';
import { positionsOf } from '../../passes/masks.ts';
import { loweringPasses } from './lowering.ts';

/** Inputs are left out of a transform by their name: `%fixed`, `%fixedWeight` and so on. */
const isChosen = (value: Value): boolean => !value.name?.startsWith('fixed');

function choiceOf({ inputs, outputs }: Graph): Differentiation {
  return {
    wrt: positionsOf(inputs.map((input) => isFloat(input.dtype) && isChosen(input))),
    of: positionsOf(outputs.map((output) => isFloat(output.dtype))),
  };
}

/** Passes whose result computes what their input does. */
export const equivalences: Readonly<Record<string, Pass>> = {
  inlineCalls,
  simplify,
  foldConstants,
  hoistInvariants,
  eliminateCommon,
  eliminateDead,
  optimise,
};

/** Each has a folder of cases, under its name. */
export const passes: Readonly<Record<string, Pass>> = {
  ...equivalences,
  ...loweringPasses,
  reverseMode: (graph) => reverseMode(graph, choiceOf(graph)).graph,
  forwardMode: (graph) => forwardMode(graph, choiceOf(graph)).graph,
  batchGraph: (graph) => batchGraph(graph, 7, graph.inputs.map(isChosen)).graph,
};

const marker = '// expect:';
export const unchanged = `${marker} unchanged\n`;

export interface GoldenCase {
  readonly folder: string;
  readonly name: string;
  readonly url: URL;
  /** The text before the marker. */
  readonly given: string;
  /** The text from the marker on. */
  readonly expected: string;
}

export function readCases(): GoldenCase[] {
  const root = new URL('./', import.meta.url);
  const folders = readdirSync(root, { withFileTypes: true }).filter((entry) => entry.isDirectory());
  return folders.flatMap(({ name: folder }) =>
    readdirSync(new URL(folder, root)).map((name) => {
      const url = new URL(`${folder}/${name}`, root);
      const text = readFileSync(url, 'utf8');
      const cut = text.includes(marker) ? text.indexOf(marker) : text.length;
      return { folder, name, url, given: text.slice(0, cut), expected: text.slice(cut) };
    }),
  );
}

/** What the second half of a case's file should be, going by the pass as it is now. */
export function outcomeOf({ folder, name, given }: GoldenCase): string {
  if (!Object.hasOwn(passes, folder) || !given.startsWith(`// pass: ${folder}\n`)) {
    throw new Error(`${folder}/${name} must start with "// pass: ${folder}", a known pass.`);
  }
  const graph = parseGraph(given);
  const result = passes[folder](graph);
  verifyGraph(result);
  const text = printGraph(result);
  return text === printGraph(graph) ? unchanged : `${marker}\n${text}\n`;
}
