import type { HostArray } from '../ir/dtypes.ts';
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
/** A program holds its constants, and a few large ones would crowd all else out of the cache. */
const maxConstantElements = 2 ** 22;
/** A key has the digest of a longer constant, in place of its elements. */
const maxSpeltElements = 256;

/** Where programs outlast the process. */
export interface ProgramStore {
  recall(key: string): Program | undefined;
  keep(key: string, program: Program): void;
  digest(bytes: Uint8Array): string;
}

export function* compileOrRecall(
  compiler: Compiler,
  graph: Graph,
  store?: ProgramStore,
): Work<Built> {
  if (!store || !stamp || !isWorthKeeping(graph)) return yield* compiler.compile(graph);
  const nameOf = (data: HostArray): string | undefined =>
    data.length > maxSpeltElements
      ? data.constructor.name +
        store.digest(new Uint8Array(data.buffer, data.byteOffset, data.byteLength))
      : undefined;
  const key =
    stamp + JSON.stringify(compiler.target.spec) + fingerprint(graph, { origins: true, nameOf });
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
