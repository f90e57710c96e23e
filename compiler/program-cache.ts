import { fingerprint } from '../ir/fingerprint.ts';
import type { Graph } from '../ir/graph.ts';
import type { Program } from '../ir/program.ts';
import { sizeOf } from '../ir/types.ts';
import { hasNode } from '../passes/subgraph.ts';
import type { Built } from './built.ts';
import type { Compiler, Work } from './compiler.ts';
import { stamp } from './stamp.ts';

/** A smaller graph is lowered in about the time that looking it up takes. */
const leastNodes = 100;
/** A key spells out every constant. */
const maxConstantElements = 2 ** 16;

/** Where programs outlast the process. */
export interface ProgramStore {
  recall(key: string): Program | undefined;
  keep(key: string, program: Program): void;
}

export function* compileOrRecall(
  compiler: Compiler,
  graph: Graph,
  store?: ProgramStore,
): Work<Built> {
  if (!store || !stamp || !isWorthKeeping(graph)) return yield* compiler.compile(graph);
  const key = stamp + JSON.stringify(compiler.target.spec) + fingerprint(graph, { origins: true });
  const program = store.recall(key);
  if (program) return { program };
  const built = yield* compiler.compile(graph);
  store.keep(key, built.program);
  return built;
}

function isWorthKeeping(graph: Graph): boolean {
  let [nodes, elements] = [0, 0];
  const isTooHeavy = hasNode(graph, ({ op, outputs }) => {
    nodes++;
    if (op === 'constant') elements += sizeOf(outputs[0].shape);
    return elements > maxConstantElements;
  });
  return !isTooHeavy && nodes >= leastNodes;
}
