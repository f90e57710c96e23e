import { countWhile } from '../../device/turns.ts';
import { TraceError } from '../../ir/errors.ts';
import type { Graph } from '../../ir/graph.ts';
import { checkOptions } from '../ops/arguments.ts';
import type { Tensor } from '../tensor/tensor.ts';
import type { Compiled, CompileOptions } from './compiled.ts';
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
    const [given, { placeholders }] = [{ ...options }, this];
    const ahead = placeholders && { placeholders, current: () => this.current() };
    return (await countWhile(import('./compiling.ts'))).compile(erased(this), ahead, given);
  }

  /**
   * One self-contained page with the graph before and after each pass, the fused groups, each
   * kernel's source and the memory plan. It needs specs.
   */
  async toHtml(options: Pick<CompileOptions, 'device' | 'passes'> = {}): Promise<string> {
    checkOptions('toHtml', options, ['device', 'passes']);
    const [given, { graph }] = [{ ...options }, this];
    return (await import('./compiling.ts')).report(graph, given);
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
