import { quote } from '../../formats/io/errors.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import { hostArray } from '../../ir/storage.ts';
import type { TensorType } from '../../ir/types.ts';
import { type Tensor, tensor } from '../../tracer/index.ts';
import { abstractly, adopt, foldOnHost, hostData } from '../../tracer/internal.ts';
import { OnnxError } from '../errors.ts';
import { Call, type Context, Sequence, type Value } from './call.ts';
import { type ShortType, shortTypes } from './file/element-types.ts';
import {
  describeNode,
  type OnnxNode,
  type Stored,
  type Subgraph,
  subgraphsOf,
  valueInputs,
} from './description.ts';
import { operators } from './operators/table.ts';
import type { Roles } from './roles.ts';
import { computeSizes, moved } from './size-arithmetic.ts';

/** All of an imported model but its weights. */
export interface Blueprint {
  readonly opset: number;
  readonly graph: Subgraph;
  readonly constants: ReadonlyMap<string, Stored>;
  readonly roles: Roles;
}

/** Shape arithmetic is tiny. The interpreter must not be handed anything that is not. */
const mostFolded = 2 ** 22;
const mostSizes = 256;

/** What can take an integer out of its type's range. */
const overflowing = /^(Abs|Add|BitShift|BitwiseNot|Cast|CastLike|Div|Mul|Neg|Pow|Sub)$/;

/** One pass over a model's nodes, which records them in the open trace. */
export class Evaluation implements Context {
  readonly opset: number;
  readonly isTraining: boolean;
  turns = 0;
  private readonly plan: Blueprint;
  private readonly values: Map<string, Value>;
  private readonly knownData = new Map<Value, ArrayLike<Size>>();
  /** For a value that follows from named axes but is no size, the node at which that happened. */
  private readonly obstacles = new Map<Value, OnnxNode>();

  constructor(plan: Blueprint, weights: Iterable<readonly [string, Tensor]>, isTraining: boolean) {
    this.opset = plan.opset;
    this.isTraining = isTraining;
    this.plan = plan;
    this.values = new Map(weights);
  }

  known(value: Value): ArrayLike<Size> | undefined {
    return this.knownData.get(value);
  }

  decides(name: string): boolean {
    return this.plan.roles.deciding.has(name);
  }

  obstacleTo(tensor: Tensor): OnnxNode | undefined {
    return this.obstacles.get(tensor);
  }

  sizes(sizes: ArrayLike<Size>, { shape, dtype }: TensorType): Tensor {
    if (Array.isArray(sizes) && !sizes.every(isFixed)) {
      const made = tensor(sizes, { shape, dtype });
      this.knownData.set(made, sizes);
      return made;
    }
    const data = hostArray(dtype, sizes.length);
    data.set(sizes);
    return this.constant({ data, shape, dtype });
  }

  private constant({ data, shape, dtype }: Stored): Tensor {
    const tensor = adopt(data, shape, dtype);
    this.knownData.set(tensor, data);
    return tensor;
  }

  /** `x` as a constant if the host has its values, else `x`. */
  specialise(x: Tensor): Tensor {
    const data = hostData(x);
    return data ? this.constant({ data: data.slice(), shape: x.shape, dtype: x.dtype }) : x;
  }

  evaluate({ inputs, nodes, outputs }: Subgraph, operands: readonly Value[]): Value[] {
    if (inputs.length !== operands.length) {
      throw new OnnxError(
        `its graph has ${inputs.length} inputs, but is given ${operands.length}.`,
      );
    }
    inputs.forEach((name, i) => this.define(name, operands[i]));
    for (const node of nodes) this.step(node);
    return outputs.map((name) => this.read(name));
  }

  define(name: string, value: Value): void {
    this.values.set(name, value);
  }

  step(node: OnnxNode): void {
    const operands = node.inputs.map((name) => (name ? this.read(name) : undefined));
    try {
      const results = this.compute(node, operands);
      node.outputs.forEach((name, i) => this.define(name, results[i]));
    } catch (error) {
      if (error instanceof Error) error.message = `${describeNode(node)}: ${error.message}`;
      throw error;
    }
  }

  /** A constant is made anew for each reader, as that may lie in a region of its own. */
  read(name: string): Value {
    return this.values.get(name) ?? this.constant(this.plan.constants.get(name)!);
  }

  /** The model's outputs. */
  tensors(names: readonly string[]): Tensor[] {
    return names.map((name) => {
      const value = this.read(name);
      if (!(value instanceof Sequence)) return value.clone();
      throw new OnnxError(
        `The output ${quote(name)} is a sequence. Name tensors in importOnnx's outputs.`,
      );
    });
  }

  compute(node: OnnxNode, given: readonly (Value | undefined)[]): Value[] {
    const apply = (): Value[] => {
      const results = [operators[node.op](new Call(node, given, this))].flat();
      return node.short && overflowing.test(node.op)
        ? [wrapped(results[0] as Tensor, node.short)]
        : results;
    };
    const hasSizes = given.slice(0, valueInputs(node).length).some((x) => x && this.holdsSizes(x));
    const isKnowable = this.isKnowable(node, given);
    const tensors = apply as () => Tensor[];
    const folds =
      isKnowable &&
      !hasSizes &&
      abstractly(tensors).every(({ size }) => isAtMost(size, mostFolded));
    let results = folds ? foldOnHost(tensors).map((x) => this.specialise(x)) : apply();
    if (isKnowable && hasSizes)
      results = this.foldSizes(node, given as Tensor[], results as Tensor[]);
    const obstacle =
      given.map((x) => x && this.obstacles.get(x)).find(Boolean) ?? (hasSizes ? node : undefined);
    for (const result of results)
      if (obstacle && !this.known(result)) this.obstacles.set(result, obstacle);
    const unknown = node.outputs.findIndex((name, i) => name && !results[i]);
    if (unknown >= 0) throw new OnnxError(`it has no output ${unknown}.`);
    return results;
  }

  private holdsSizes(x: Value): boolean {
    return Array.isArray(this.known(x));
  }

  private isKnowable(node: OnnxNode, operands: readonly (Value | undefined)[]): boolean {
    const read = operands.slice(0, valueInputs(node).length);
    return (
      node.outputs.some((name) => this.plan.roles.folded.has(name)) &&
      !/^(Sequence|SplitToSequence|Bernoulli|Multinomial)/.test(node.op) &&
      subgraphsOf(node).length === 0 &&
      read.length > 0 &&
      read.every((operand) => !operand || this.known(operand))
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
    return foldOnHost(
      () => [operators[node.op](new Call(node, numbered, this))].flat() as Tensor[],
    ).map((numbers, i) =>
      this.sizes(
        Array.from(hostData(numbers)!, (number) => table[number]),
        results[i],
      ),
    );
  }
}

function wrapped(x: Tensor, type: ShortType): Tensor {
  const { bits, least } = shortTypes[type];
  return x
    .cast('i32')
    .sub(least)
    .mod(2 ** bits)
    .add(least)
    .cast(x.dtype);
}
