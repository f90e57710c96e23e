import type { Graph, Value } from '../../ir/graph.ts';
import { bytesOf, type TensorType } from '../../ir/types.ts';
import { Cell, isRandomState } from './cell.ts';
import { isCpu, type Engine } from './engine.ts';
import { defaultEngine, wasmEngine } from './engines.ts';
import { fingerprint } from './fingerprint.ts';
import { Launch } from './launch.ts';
import { after, enqueue, observeFailure } from './queue.ts';
import { RoutineCache } from './routine-cache.ts';
import { Routine } from './routine.ts';
import { Storage } from './storage.ts';

const routinesPerDevice = 1024;
const caches = new WeakMap<Engine, RoutineCache<string, { routine: Routine }>>();

export interface EagerOptions {
  readonly checksFinite?: boolean;
  /** Runs on the default device, wherever the operands are. */
  readonly onDefaultDevice?: boolean;
}

/** Runs a graph now, on its operands' device, compiling it unless its like has run before. */
export function runEagerly(graph: Graph, operands: readonly Cell[], options: EagerOptions): Cell[] {
  const views = viewsFor(graph, operands);
  if (views) return views;

  const home = options.onDefaultDevice ? undefined : homeFor(graph, operands);
  // Nobody waits for a C compiler here, so Wasm stands in for the native device.
  const engine = home?.kind === 'native' ? wasmEngine() : (home ?? defaultEngine());
  const routine = routineFor(engine, graph, options.checksFinite ?? false);
  return new Launch(routine, operands, { home, firstMoved: operands.length, mayWait: false })
    .outputs;
}

/** Frees the programs that ops outside `trace` have left on a device. */
export function clearEagerCache(engine: Engine): void {
  caches.get(engine)?.clear();
}

/** The first elements of `cell`, which is used up. It takes no kernel, whatever the shape. */
export function prefixOf(cell: Cell, type: TensorType): Cell {
  const whole = cell.storage;
  const prefix = new Storage();
  prefix.pendingWrites++;
  const keep = (bytes: Uint8Array): void => {
    prefix.receiveBytes(bytes.slice(0, Math.ceil(bytesOf(type) / 4) * 4));
    prefix.pendingWrites--;
  };
  const fail = (error: unknown): void => {
    prefix.failure = { error };
    prefix.pendingWrites--;
  };
  enqueue(() => observeFailure(() => after(whole.read(), keep), fail));
  cell.dispose();
  return new Cell(type, prefix);
}

/** Results that are operands under another shape share their storage. */
function viewsFor(graph: Graph, operands: readonly Cell[]): Cell[] | undefined {
  const onlyViews = graph.nodes.every(({ op }) => op === 'reshape' || op === 'stopGradient');
  if (!onlyViews || graph.aliases.length > 0) return undefined;
  return graph.outputs.map((output) => {
    let source: Value = output;
    while (source.node) source = source.node.inputs[0];
    return operands[graph.inputs.indexOf(source)].view(output);
  });
}

function homeFor(graph: Graph, operands: readonly Cell[]): Engine | undefined {
  let cpu: Engine | undefined;
  let gpu: Engine | undefined;
  for (const cell of operands) {
    // Random state is wherever it was last used, which says nothing of where this work belongs.
    if (isRandomState(cell)) continue;
    const { engine } = cell;
    if (engine && isCpu(engine)) cpu ??= engine;
    else gpu ??= engine;
  }
  return gpu && !usesF64(graph) ? gpu : cpu;
}

export function usesF64(graph: Graph): boolean {
  const any = (values: readonly Value[]): boolean => values.some(({ dtype }) => dtype === 'f64');
  return (
    any(graph.inputs) || graph.nodes.some((node) => any(node.outputs) || node.regions.some(usesF64))
  );
}

function routineFor(engine: Engine, graph: Graph, checksFinite: boolean): Routine {
  let cache = caches.get(engine);
  if (!cache) caches.set(engine, (cache = new RoutineCache(routinesPerDevice)));
  // A check names layers, so it is not the same program under another layer's name.
  const origins = checksFinite ? JSON.stringify(graph.nodes.map(({ origin }) => origin)) : '';
  const key = fingerprint(graph) + origins;
  const entry =
    cache.get(key) ?? cache.add(key, { routine: new Routine(engine, graph, checksFinite) });
  return entry.routine;
}
