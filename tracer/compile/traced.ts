import { usesF64 } from '../../compiler/compiler.ts';
import { isCpu } from '../../device/engine.ts';
import { fastestCpuEngine } from '../../device/engines.ts';
import { preferredDevice } from '../../device/preference.ts';
import { describe } from '../../ir/describe.ts';
import { TraceError } from '../../ir/errors.ts';
import type { Graph, Pass } from '../../ir/graph.ts';
import { resolveDevice } from '../devices/selection.ts';
import { checkOptions } from '../ops/arguments.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { type Compiled, compiledFunction, type CompileOptions, loaded } from './compiled.ts';
import { Dispatcher } from './dispatcher.ts';
import { traceChecked } from './generalise.ts';
import { flattenArguments } from './signature.ts';
import { placeholdersFor, Spec } from './spec.ts';
import { checkTraceable, type Specialisation, type Traceable } from './specialise.ts';

/** A function or layer that is ready to be compiled or exported. */
export class Traced<Args extends unknown[] = never[], R = unknown> {
  /** What was given to `trace`. */
  readonly model: Traceable<Args, R>;
  /** @internal Arguments that fit the specs, if there were any. */
  readonly placeholders: unknown[] | undefined;
  private recorded: Specialisation<R> | undefined;

  /** @internal */
  constructor(model: Traceable<Args, R>, specsOrExamples: readonly unknown[]) {
    checkTraceable(model);
    this.model = model;
    if (specsOrExamples.length === 0) return;
    this.placeholders = placeholdersFor(specsOrExamples);
    this.current();
  }

  /** The arguments as trees of specs, if any were given. */
  get specs(): unknown[] | undefined {
    const flat = this.placeholders && flattenArguments(this.placeholders);
    return flat?.rebuild(flat.leaves.map(({ shape, dtype }) => new Spec(shape, dtype)));
  }

  /** The graph for the specs. Its inputs are the arguments, then the tensors closed over. */
  get graph(): Graph {
    return this.current().graph;
  }

  /** An async function like the original. With specs, all compiling is done before this resolves. */
  async compile(options: CompileOptions = {}): Promise<Compiled<Args, R>> {
    checkOptions('compile', options, ['device', 'passes', 'tune', 'precision']);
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
    const device = await resolveDevice(choice);
    const { engine } = device;
    const forF64 = choice === 'auto' && !isCpu(engine) ? await fastestCpuEngine() : undefined;
    const dispatcher = new Dispatcher<R>({
      model: erased(this),
      placeholders: this.placeholders,
      rewrite,
      settings: { tune, precision },
      engineFor: (graph) => (forF64 && usesF64(graph.nodes, graph.inputs) ? forF64 : engine),
    });
    if (this.placeholders) await loaded(dispatcher.add(this.current()));
    return compiledFunction(dispatcher, device);
  }

  /**
   * One self-contained page with the graph before and after each pass, the fused groups, each
   * kernel's source and the memory plan. It needs specs.
   */
  async toHtml(options: Pick<CompileOptions, 'device' | 'passes'> = {}): Promise<string> {
    checkOptions('toHtml', options, ['device', 'passes']);
    const { device: choice, passes = [] } = options;
    checkPasses(passes);
    const stages = [{ name: 'trace', graph: this.graph }];
    for (const pass of passes) {
      stages.push({
        name: pass.name || 'your pass',
        graph: (await joined([pass]))(stages.at(-1)!.graph),
      });
    }
    const chosen = await resolveDevice(choice);
    const device = chosen.engine.compiler ? chosen : await resolveDevice('wasm');
    const { reportOn } = await import('../../compiler/report/page.ts');
    return reportOn(stages, device.engine.compiler!, String(device));
  }

  private current(): Specialisation<R> {
    if (!this.recorded?.isCurrent()) this.recorded = traceChecked(erased(this), argumentsOf(this));
    return this.recorded;
  }
}

/**
 * Prepares a function or layer for `compile` or export. With specs or examples it is traced now,
 * and calls must fit them; without, each new signature is traced on its first call.
 */
export function trace<Args extends unknown[] = Tensor[], R = Tensor>(
  model: Traceable<Args, R>,
  ...specsOrExamples: unknown[]
): Traced<Args, R> {
  return new Traced(model, specsOrExamples);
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

function erased<Args extends unknown[], R>({ model }: Traced<Args, R>): Traceable<never[], R> {
  return model as unknown as Traceable<never[], R>;
}

function argumentsOf<Args extends unknown[]>({ model, placeholders }: Traced<Args>): unknown[] {
  if (placeholders) return placeholders;
  if (typeof model === 'function' && model.length === 0) return [];
  throw new TraceError(
    'There is no graph without shapes. Give trace a spec or an example for each argument, ' +
      'as in trace(model, spec([1, 784])).',
  );
}
