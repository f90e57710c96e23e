import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import { forDoubles, type Target } from '../../ir/target.ts';
import { sizeOf } from '../../ir/types.ts';
import { Elements } from '../elements/elements.ts';
import type { Index } from '../indexing/affine.ts';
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

/** What every schedule starts from: a builder with the kernel's arguments declared. */
export class Frame {
  readonly k: KernelBuilder;
  readonly target: Target;
  readonly body: Graph;
  readonly elements: Elements;
  /** The vector width to use. */
  readonly lanes: number;
  private readonly inputs: Map<Value, Memory>;
  private readonly outputs: Map<Value, Memory>;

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
    this.body = body;
    this.lanes = target.lanes;
    this.inputs = new Map(body.inputs.map((input, i) => [input, inputs[i]]));
    this.outputs = new Map(
      body.outputs.map((output, i) => [
        output,
        tied.has(i) ? inputs[tied.get(i)!] : declare(output, true),
      ]),
    );
    if (node.attrs.lengths) k.takeLengths(node.attrs.lengths);
    this.elements = new Elements(k, this.inputs);
  }

  memoryOf(value: Value): Memory {
    return this.inputs.get(value) ?? this.outputs.get(value)!;
  }

  store(output: Value, flat: Index, element: Operand): void {
    this.elements.store(this.outputs.get(output)!, output.dtype, flat, element);
  }

  /** Computes all the outputs before it stores any, since one may overwrite what another reads. */
  storeAll(outputs: readonly Value[], flat: Index): void {
    const elements = outputs.map((output) => this.elements.atFlat(output, flat));
    outputs.forEach((output, i) => this.store(output, flat, elements[i]));
  }

  finish(tasks: Size, workgroupSize = this.target.tuning.workgroupSize): Kernel {
    return this.k.finish(tasks, workgroupSize);
  }
}
