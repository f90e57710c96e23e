import { usesF64 } from '../compiler/compiler.ts';
import { elementBytes } from '../ir/dtypes.ts';
import { fingerprint } from '../ir/fingerprint.ts';
import type { Graph, Value } from '../ir/graph.ts';
import { stridesOf } from '../ir/shapes.ts';
import { stridedView } from '../ir/strided.ts';
import { bytesOf, type TensorType } from '../ir/types.ts';
import { Deferred } from './deferred.ts';
import { isCpu, type Engine } from './engine.ts';
import { defaultEngine, wasmEngine } from './engines.ts';
import { collect } from './garbage.ts';
import { Launch } from './launch.ts';
import { enqueue } from './queue.ts';
import { Routine } from './routine.ts';
import { RoutineCache } from './routine-cache.ts';
import type { Storage } from './storage.ts';
import { Variable } from './variable.ts';

const routinesPerDevice = 1024;
/** Copying less than this to Wasm and back is quicker than starting a C compiler. */
const leastNativeBytes = 32 * 2 ** 20;
const maxDeferredDepth = 5;
const caches = new WeakMap<Engine, RoutineCache<string, { routine: Routine }>>();

/**
 * Runs a graph now, compiling it unless its like has run before. `homes` are the devices of those
 * operands that have a say in where.
 */
export function runEagerly(
  graph: Graph,
  operands: readonly Variable[],
  homes: readonly Engine[],
  checksFinite: boolean,
): Variable[] {
  const views = viewsFor(graph, operands);
  if (views) return views;

  const depth = homes.length === 0 && !checksFinite ? deferredDepth(graph, operands) : undefined;
  if (depth) {
    const held = operands.map((operand) => operand.view());
    const compute = (): Storage => {
      for (const operand of held) void operand.storage;
      const [{ storage }] = runEagerly(graph, held, homes, false);
      for (const operand of held) operand.release();
      return storage;
    };
    return [new Variable(graph.outputs[0], new Deferred(compute, depth))];
  }

  const native = homes.find(({ kind }) => kind === 'native');
  const isLarge = native !== undefined && areLarge([...graph.inputs, ...graph.outputs]);
  const gpu = homes.find((engine) => !isCpu(engine));
  const home =
    gpu && !usesF64(graph.nodes, graph.inputs) ? gpu : isLarge ? native : homes.find(isCpu);
  const engine = home?.kind === 'native' && !isLarge ? wasmEngine() : (home ?? defaultEngine());
  const rows =
    engine.kind === 'wasm' || engine.kind === 'native' ? rowsFor(graph, operands) : undefined;
  if (rows) return rows;
  const routine = routineFor(engine, graph, checksFinite);
  return new Launch(routine, operands, { home, firstMoved: operands.length, mayWait: false })
    .outputs;
}

/** Frees unreachable tensors, cached programs and pooled memory, once earlier calls have run. */
export async function trimEngine(engine: Engine): Promise<void> {
  caches.get(engine)?.clear();
  await enqueue({ writes: [engine.queue] }, () => collect().then(() => engine.backend.trim()));
}

/** A few steps from random numbers that no one has read, such as scaling and casting, can wait too. */
function deferredDepth(
  { outputs, aliases }: Graph,
  operands: readonly Variable[],
): number | undefined {
  if (outputs.length !== 1 || aliases.length > 0) return undefined;
  if (!operands.every(({ deferred, fill }) => deferred || fill !== undefined)) return undefined;
  const depth = operands.reduce((most, { deferred }) => Math.max(most, deferred?.depth ?? 0), 0);
  return depth > 0 && depth < maxDeferredDepth ? depth + 1 : undefined;
}

function areLarge(types: readonly TensorType[]): boolean {
  return types.reduce((sum, type) => sum + bytesOf(type), 0) >= leastNativeBytes;
}

/** Results that are operands under another shape share their storage. */
function viewsFor(graph: Graph, operands: readonly Variable[]): Variable[] | undefined {
  const onlyViews = graph.nodes.every(({ op }) => op === 'reshape' || op === 'stopGradient');
  if (!onlyViews || graph.aliases.length > 0) return undefined;
  return graph.outputs.map((output) => {
    let source: Value = output;
    while (source.node) source = source.node.inputs[0];
    return operands[graph.inputs.indexOf(source)].view(output);
  });
}

/** A few neighbouring rows of a large tensor take no kernel, as each start would need its own. */
function rowsFor(
  { inputs, outputs, aliases }: Graph,
  operands: readonly Variable[],
): Variable[] | undefined {
  if (outputs.length !== 1 || aliases.length > 0 || areLarge(outputs)) return undefined;
  const [result] = outputs;
  const { base, offset, strides } = stridedView(result);
  if (base.node || bytesOf(base) < Math.max(2 ** 16, 8 * bytesOf(result))) return undefined;
  const source = operands[inputs.indexOf(base)];
  const isDense = stridesOf(result.shape).every(
    (stride, axis) => stride === strides[axis] || result.shape[axis] === 1,
  );
  if (!isDense || bytesOf(result) === 0 || (source.engine && !isCpu(source.engine)))
    return undefined;
  const range = { offset: offset * elementBytes(result.dtype), bytes: bytesOf(result) };
  return [new Variable(result, source.storage.part(range), source.engine)];
}

function routineFor(engine: Engine, graph: Graph, checksFinite: boolean): Routine {
  let cache = caches.get(engine);
  if (!cache) caches.set(engine, (cache = new RoutineCache(routinesPerDevice)));
  // A check names layers, so it is not the same program under another layer's name.
  const key = fingerprint(graph, { origins: checksFinite });
  const known = cache.get(key);
  if (known) return known.routine;
  const routine = new Routine(engine, graph, checksFinite);
  // An op outside `trace` cannot wait for slices.
  void routine.build;
  return cache.add(key, { routine }).routine;
}
