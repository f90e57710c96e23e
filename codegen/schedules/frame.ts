import { definedBy, type Graph, type NodeOf, type Value } from '../../ir/graph.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { forDoubles, type Target } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { Elements } from '../elements/elements.ts';
import { Index } from '../indexing/affine.ts';
import { KernelBuilder } from '../kernel/builder.ts';
import type { Kernel, Memory, Operand } from '../kernel/ir.ts';
import { storedAs } from '../math/index.ts';

export interface Schedules {
  /** Ways to do the same work. Call at most one. */
  readonly variants: readonly (() => Kernel)[];
  /** The one that a call runs. */
  readonly choice: Size;
  /** Further ways, which are worth timing against the first. */
  readonly rivals?: readonly (() => Kernel)[];
}

export function only(variant: () => Kernel): Schedules {
  return { variants: [variant], choice: 0 };
}

/** What a kernel computes of a result: all of it, or the one row that it sets. */
export function computedPart(result: Value): Value {
  return definedBy(result, 'setRow')?.inputs[2] ?? result;
}

/** What every schedule starts from: a builder with the kernel's arguments declared. */
export class Frame {
  readonly k: KernelBuilder;
  readonly target: Target;
  /** Its outputs are the computed parts of the results. */
  readonly body: Graph;
  readonly elements: Elements;
  /** The vector width to use. */
  readonly lanes: number;
  private readonly inputs: Map<Value, Memory>;
  private readonly results: Map<Value, Memory>;

  constructor(node: NodeOf<'fused'>, given: Target) {
    const [body] = node.regions;
    const values = [...body.inputs, ...body.nodes.flatMap(({ outputs }) => outputs)];
    const target = values.some(({ dtype }) => dtype === 'f64') ? forDoubles(given) : given;
    const k = new KernelBuilder(target);
    const tied = new Map(node.attrs.tied);
    const overwritten = new Set(tied.values());
    const declare = ({ dtype, shape }: Value, writable: boolean): Memory =>
      k.memory('argument', storedAs(dtype), sizeOf(shape), writable);
    const inputs = body.inputs.map((input, i) => declare(input, overwritten.has(i)));
    this.k = k;
    this.target = target;
    this.body = { ...body, outputs: [...new Set(body.outputs.map(computedPart))] };
    this.lanes = target.lanes;
    this.inputs = new Map(body.inputs.map((input, i) => [input, inputs[i]]));
    this.results = new Map(
      body.outputs.map((output, i) => [
        output,
        tied.has(i) ? inputs[tied.get(i)!] : declare(output, true),
      ]),
    );
    if (node.attrs.lengths) k.takeLengths(node.attrs.lengths);
    this.elements = new Elements(k, this.inputs);
  }

  memoryOf(value: Value): Memory {
    return this.inputs.get(value) ?? this.results.get(this.resultsOf(value)[0])!;
  }

  store(output: Value, flat: Index, element: Operand): void {
    const { elements } = this;
    for (const result of this.resultsOf(output)) {
      const at = definedBy(result, 'setRow')?.inputs[1];
      const row = at ? Index.register(elements.at(at, []), result.shape[0]) : Index.of(0);
      const index = row.times(sizeOf(output.shape)).plus(flat);
      elements.store(this.results.get(result)!, output.dtype, index, element);
    }
  }

  /** Computes all the outputs before it stores any, since one may overwrite what another reads. */
  storeAll(outputs: readonly Value[], flat: Index): void {
    const elements = outputs.map((output) => this.elements.atFlat(output, flat));
    outputs.forEach((output, i) => this.store(output, flat, elements[i]));
  }

  finish(tasks: Size, workgroupSize = this.target.tuning.workgroupSize): Kernel {
    return this.k.finish(tasks, workgroupSize);
  }

  private resultsOf(output: Value): Value[] {
    return [...this.results.keys()].filter((result) => computedPart(result) === output);
  }
}
