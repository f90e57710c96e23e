import type { HostArray } from '../../ir/dtypes.ts';
import type { Tensor } from '../../tracer/index.ts';
import { abstractly, adopt, foldOnHost, hostData } from '../../tracer/internal.ts';
import { OnnxError } from '../errors.ts';
import { Call, type Context } from './call.ts';
import {
  describeNode,
  subgraphsOf,
  valueInputs,
  type OnnxNode,
  type Stored,
  type Subgraph,
} from './description.ts';
import { operators } from './operators/table.ts';

/** All of an imported model but its weights. */
export interface Blueprint {
  readonly opset: number;
  readonly graph: Subgraph;
  readonly constants: ReadonlyMap<string, Stored>;
  readonly folded: ReadonlySet<string>;
}

/** Shape arithmetic is tiny. The interpreter must not be handed anything that is not. */
const mostFolded = 2 ** 22;

/** One pass over a model's nodes, which records them in the open trace. */
export class Evaluation implements Context {
  readonly opset: number;
  private readonly plan: Blueprint;
  private readonly values: Map<string, Tensor>;
  private readonly knownData = new Map<Tensor, HostArray>();

  constructor(plan: Blueprint, weights: Iterable<readonly [string, Tensor]>) {
    this.opset = plan.opset;
    this.plan = plan;
    this.values = new Map(weights);
  }

  known(tensor: Tensor): HostArray | undefined {
    return this.knownData.get(tensor);
  }

  constant({ data, shape, dtype }: Stored): Tensor {
    const tensor = adopt(data, shape, dtype);
    this.knownData.set(tensor, data);
    return tensor;
  }

  /** `x` as a constant if the host has its values, else `x`. */
  specialise(x: Tensor): Tensor {
    const data = hostData(x);
    return data ? this.constant({ data: data.slice(), shape: x.shape, dtype: x.dtype }) : x;
  }

  evaluate({ inputs, nodes, outputs }: Subgraph, operands: readonly Tensor[]): Tensor[] {
    if (inputs.length !== operands.length) {
      throw new OnnxError(
        `its graph has ${inputs.length} inputs, but is given ${operands.length}.`,
      );
    }
    inputs.forEach((name, i) => this.values.set(name, operands[i]));
    for (const node of nodes) {
      const results = this.located(node, () => this.compute(node));
      node.outputs.forEach((name, i) => this.values.set(name, results[i]));
    }
    return outputs.map((name) => this.read(name));
  }

  /** A constant is made anew for each reader, as that may lie in a region of its own. */
  private read(name: string): Tensor {
    return this.values.get(name) ?? this.constant(this.plan.constants.get(name)!);
  }

  private compute(node: OnnxNode): Tensor[] {
    const operands = node.inputs.map((name) => (name ? this.read(name) : undefined));
    const apply = (): Tensor[] => [operators[node.op](new Call(node, operands, this))].flat();
    const results = this.folds(node, operands, apply)
      ? foldOnHost(apply).map((x) => this.specialise(x))
      : apply();
    const unknown = node.outputs.findIndex((name, i) => name && !results[i]);
    if (unknown >= 0) throw new OnnxError(`it has no output ${unknown}.`);
    return results;
  }

  private folds(
    node: OnnxNode,
    operands: readonly (Tensor | undefined)[],
    apply: () => Tensor[],
  ): boolean {
    const read = operands.slice(0, valueInputs(node).length);
    return (
      node.outputs.some((name) => this.plan.folded.has(name)) &&
      subgraphsOf(node).length === 0 &&
      read.length > 0 &&
      read.every((operand) => !operand || this.known(operand)) &&
      abstractly(apply).every(({ size }) => size <= mostFolded)
    );
  }

  private located(node: OnnxNode, compute: () => Tensor[]): Tensor[] {
    try {
      return compute();
    } catch (error) {
      if (error instanceof Error) error.message = `${describeNode(node)}: ${error.message}`;
      throw error;
    }
  }
}
