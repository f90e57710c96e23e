import type { Graph } from '../../ir/graph.ts';
import type { Program } from '../../ir/program.ts';
import type { Target } from '../../ir/target.ts';
import { printGraph } from '../../ir/text/print.ts';
import { sizeOf } from '../../ir/types.ts';
import { hasNode } from '../../passes/subgraph.ts';
import { cachedBytes, digest } from '../../runtime/native/cache.ts';
import { nodeBuiltin } from '../../runtime/platform.ts';
import { buildProgram, builtFromText, type Built } from '../program.ts';

/** A smaller graph is lowered in about the time that looking it up takes. */
const leastNodes = 100;
/** A key spells out every constant. */
const maxConstantElements = 2 ** 16;

/** Taken at once, so that a later upgrade on disk is not mistaken for the code that is running. */
const compilerDigest = digestOfCompiler();

/** Like `buildProgram`, but keeps a large program on disk, beside the libraries made from its C. */
export function buildOrRecall(graph: Graph, target: Target): Built {
  if (!compilerDigest || !isWorthKeeping(graph)) return buildProgram(graph, target);
  const v8 = nodeBuiltin('v8');
  const key = digest(JSON.stringify([compilerDigest, process.version, target]) + printGraph(graph));
  const bytes = cachedBytes(key, () => v8.serialize(buildProgram(graph, target).program));
  return builtFromText(v8.deserialize(bytes) as Program);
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

/**
 * A version number would not tell two commits apart, so this reads the compiler's own files. There
 * are none in a bundle, and nothing is kept then.
 */
function digestOfCompiler(): string | undefined {
  try {
    const [fs, path] = [nodeBuiltin('fs'), nodeBuiltin('path')];
    const own = nodeBuiltin('url').fileURLToPath(import.meta.url);
    if (path.basename(path.dirname(own)) !== 'execution') return undefined;
    const files = ['ir', 'passes', 'codegen'].flatMap((name) => {
      const folder = path.join(own, '../../..', name);
      const names = fs.readdirSync(folder, { recursive: true, encoding: 'utf8' });
      return names
        .filter((file) => file.endsWith(path.extname(own)))
        .map((file) => path.join(folder, file));
    });
    const texts = files.sort().map((file) => fs.readFileSync(file, 'utf8'));
    return digest(texts.join('\0'));
  } catch {
    return undefined;
  }
}
