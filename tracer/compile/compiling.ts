// What `Traced` does with the optimising compiler. A page fetches this at the first call.
import { usesF64 } from '../../compiler/compiler.ts';
import { isCpu } from '../../device/engine.ts';
import { fastestCpuEngine } from '../../device/opening.ts';
import { preferredDevice } from '../../device/preference.ts';
import { describe } from '../../ir/describe.ts';
import type { Graph, Pass } from '../../ir/graph.ts';
import type { Device } from '../devices/device.ts';
import { type DeviceChoice, resolveDevice } from '../devices/selection.ts';
import { type Compiled, compiledFunction, type CompileOptions, loaded } from './compiled.ts';
import { Dispatcher } from './dispatcher.ts';
import type { Specialisation, Traceable } from './specialise.ts';

/** What specs allow to be compiled before the first call. */
interface Ahead<R> {
  readonly placeholders: unknown[];
  current(): Specialisation<R>;
}

export async function compile<Args extends unknown[], R>(
  model: Traceable<never[], R>,
  ahead: Ahead<R> | undefined,
  options: CompileOptions,
): Promise<Compiled<Args, R>> {
  const {
    device: choice = preferredDevice(),
    passes = [],
    tune = false,
    precision = 'f32',
  } = options;
  if (precision !== 'f32' && precision !== 'bf16') {
    throw new RangeError(`compile: precision is 'f32' or 'bf16', not ${describe(precision)}.`);
  }
  checkPasses(passes);
  const rewrite = await joined([...passes]);
  const device = await optimising(choice);
  const { engine } = device;
  const forF64 = choice === 'auto' && !isCpu(engine) ? await fastestCpuEngine() : undefined;
  const dispatcher = new Dispatcher<R>({
    model,
    placeholders: ahead?.placeholders,
    rewrite,
    settings: { tune, precision },
    engineFor: (graph) => (forF64 && usesF64(graph.nodes, graph.inputs) ? forF64 : engine),
  });
  if (ahead) await loaded(dispatcher.add(ahead.current()));
  return compiledFunction(dispatcher, device);
}

export async function report(
  graph: Graph,
  options: Pick<CompileOptions, 'device' | 'passes'>,
): Promise<string> {
  const { device: choice, passes = [] } = options;
  checkPasses(passes);
  const stages = [{ name: 'trace', graph }];
  for (const pass of passes) {
    stages.push({
      name: pass.name || 'your pass',
      graph: (await joined([pass]))(stages.at(-1)!.graph),
    });
  }
  const chosen = await optimising(choice);
  const device = chosen.engine.compiler ? chosen : await optimising('wasm');
  const { reportOn } = await import('../../compiler/report/page.ts');
  return reportOn(stages, device.engine.compiler!, String(device));
}

/** The device for a choice, once it has its optimising compiler. */
async function optimising(choice?: DeviceChoice): Promise<Device> {
  const device = await resolveDevice(choice);
  await device.engine.upgrade();
  return device;
}

function checkPasses(passes: readonly Pass[]): void {
  if (Array.isArray(passes) && passes.every((pass) => typeof pass === 'function')) return;
  throw new TypeError(`compile: passes must be a list of functions, not ${describe(passes)}.`);
}

/** The verifier is fetched only by those who have passes of their own. */
async function joined(passes: readonly Pass[]): Promise<Pass> {
  if (passes.length === 0) return (graph) => graph;
  const { runPasses } = await import('./user-passes.ts');
  return (graph) => runPasses(graph, passes);
}
