import { isAtMost } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { hostArray } from '../../ir/storage.ts';
import type { TensorType } from '../../ir/types.ts';
import { type Tensor, tensor } from '../../tracer/index.ts';
import { abstractly, adopt, foldOnHost, hostData } from '../../tracer/internal.ts';
import { OnnxError } from '../errors.ts';
import { Call, type Context } from './call.ts';
import {
  describeNode,
  type OnnxNode,
  type Stored,
  type Subgraph,
  subgraphsOf,
  valueInputs,
} from './description.ts';
import { operators } from './operators/table.ts';
import { computeSizes, moved } from './size-arithmetic.ts';

/** All of an imported model but its weights. */
export interface Blueprint {
  readonly opset: number;
  readonly graph: Subgraph;
  readonly constants: ReadonlyMap<string, Stored>;
  readonly folded: ReadonlySet<string>;
}

/** Shape arithmetic is tiny. The interpreter must not be handed anything that is not. */
const mostFolded = 2 ** 22;
const mostSizes = 256;

/** One pass over a model's nodes, which records them in the open trace. */
export class Evaluation implements Context {
  readonly opset: number;
  private readonly plan: Blueprint;
  private readonly values: Map<string, Tensor>;
  private readonly knownData = new Map<Tensor, ArrayLike<Size>>();
  /** For a value that follows from named axes but is no size, the node at which that happened. */
  private readonly obstacles = new Map<Tensor, OnnxNode>();

  constructor(plan: Blueprint, weights: Iterable<readonly [string, Tensor]>) {
    this.opset = plan.opset;
    this.plan = plan;
    this.values = new Map(weights);
  }

  known(tensor: Tensor): ArrayLike<Size> | undefined {
    return this.knownData.get(tensor);
  }

  obstacleTo(tensor: Tensor): OnnxNode | undefined {
    return this.obstacles.get(tensor);
  }

  sizes(sizes: readonly Size[], { shape, dtype }: TensorType): Tensor {
    if (!sizes.every(isFixed)) {
      const made = tensor(sizes, { shape, dtype });
      this.knownData.set(made, sizes);
      return made;
    }
    const data = hostArray(dtype, sizes.length);
    data.set(sizes);
    return this.constant({ data, shape, dtype });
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
    const hasSizes = operands
      .slice(0, valueInputs(node).length)
      .some((x) => x && this.holdsSizes(x));
    const folds = !hasSizes && this.folds(node, operands, apply);
    let results = folds ? foldOnHost(apply).map((x) => this.specialise(x)) : apply();
    if (hasSizes && this.isKnowable(node, operands))
      results = this.foldSizes(node, operands, results);
    const obstacle =
      operands.map((x) => x && this.obstacles.get(x)).find(Boolean) ??
      (hasSizes ? node : undefined);
    for (const result of results)
      if (obstacle && !this.known(result)) this.obstacles.set(result, obstacle);
    const unknown = node.outputs.findIndex((name, i) => name && !results[i]);
    if (unknown >= 0) throw new OnnxError(`it has no output ${unknown}.`);
    return results;
  }

  private holdsSizes(x: Tensor): boolean {
    return Array.isArray(this.known(x));
  }

  private isKnowable(node: OnnxNode, operands: readonly (Tensor | undefined)[]): boolean {
    const read = operands.slice(0, valueInputs(node).length);
    return (
      node.outputs.some((name) => this.plan.folded.has(name)) &&
      subgraphsOf(node).length === 0 &&
      read.length > 0 &&
      read.every((operand) => !operand || this.known(operand))
    );
  }

  private folds(
    node: OnnxNode,
    operands: readonly (Tensor | undefined)[],
    apply: () => Tensor[],
  ): boolean {
    return (
      this.isKnowable(node, operands) &&
      abstractly(apply).every(({ size }) => isAtMost(size, mostFolded))
    );
  }

  /** `results` as sizes, where the operator keeps them so. */
  private foldSizes(
    node: OnnxNode,
    operands: readonly (Tensor | undefined)[],
    results: Tensor[],
  ): Tensor[] {
    if (!results.every(({ size }) => isFixed(size) && size <= mostSizes)) return results;
    if (!Object.hasOwn(moved, node.op)) {
      const read = operands.slice(0, valueInputs(node).length).filter((x) => x !== undefined);
      const known = read.map((x) => ({ dtype: x.dtype, shape: x.shape, data: this.known(x)! }));
      const sizes = computeSizes(new Call(node, operands, this), node.op, known, results[0]);
      return sizes ? [this.sizes(sizes, results[0])] : results;
    }
    if (operands.some((x, i) => x && !moved[node.op](i) && this.holdsSizes(x))) return results;
    // The interpreter moves each element's number in a table. A gather out of range reads number 0.
    const table: Size[] = [0];
    const numbered = operands.map((x, i) => {
      if (!x || !moved[node.op](i)) return x;
      const data = Int32Array.from(Array.from(this.known(x)!), (size) => table.push(size) - 1);
      return this.constant({ data, shape: x.shape, dtype: 'i32' });
    });
    return foldOnHost(() => [operators[node.op](new Call(node, numbered, this))].flat()).map(
      (numbers, i) =>
        this.sizes(
          Array.from(hostData(numbers)!, (number) => table[number]),
          results[i],
        ),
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
