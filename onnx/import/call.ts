import { quote } from '../../formats/io/errors.ts';
import type { DType } from '../../ir/dtypes.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Tensor } from '../../tracer/index.ts';
import { OnnxError } from '../errors.ts';
import { type Attribute, describeNode, type OnnxNode, type Subgraph } from './description.ts';
import { fileTypeOf, heldAs, type ShortType } from './file/element-types.ts';

export class Sequence {
  readonly items: readonly Tensor[];

  constructor(items: readonly Tensor[]) {
    this.items = items;
  }
}

export type Value = Tensor | Sequence;

/** Of all the loops that one evaluation unrolls. */
export const mostTurns = 4096;

/** Computes the outputs of one node. */
export type Operator = (node: Call) => Value | Value[];

export type Operators = Readonly<Record<string, Operator>>;

/** What a node may ask of the evaluation that it is part of. */
export interface Context {
  readonly opset: number;
  /** Whether batch norms use and track the statistics of their batch. */
  readonly isTraining: boolean;
  /** How many turns of loops have been unrolled. */
  turns: number;
  /** The elements of a tensor that is a constant, or was folded from constants and shapes. */
  known(value: Value): ArrayLike<Size> | undefined;
  /** Whether a shape follows from the value of that name. */
  decides(name: string): boolean;
  /** The node after which a value that follows from named axes could no longer be known. */
  obstacleTo(tensor: Tensor): OnnxNode | undefined;
  /** Makes a tensor of sizes, which `known` then knows. */
  sizes(sizes: ArrayLike<Size>, type: TensorType): Tensor;
  compute(node: OnnxNode, operands: readonly (Value | undefined)[]): Value[];
  evaluate(graph: Subgraph, inputs: readonly Value[]): Value[];
}

type ValueOf<K> = Extract<Attribute, { kind: K }>['value'];

/** One node with its operands, as an operator sees it. Every getter checks what the file says. */
export class Call {
  readonly context: Context;
  private readonly node: OnnxNode;
  private readonly operands: readonly (Value | undefined)[];

  constructor(node: OnnxNode, operands: readonly (Value | undefined)[], context: Context) {
    this.node = node;
    this.operands = operands;
    this.context = context;
  }

  get opset(): number {
    return this.context.opset;
  }

  get outputCount(): number {
    return this.node.outputs.length;
  }

  get short(): ShortType | undefined {
    return this.node.short;
  }

  /** The first input. */
  get x(): Tensor {
    return this.input(0);
  }

  /** The items of the first input. */
  get sequence(): readonly Tensor[] {
    const value = this.value(0);
    return value instanceof Sequence
      ? value.items
      : this.fail('its first input must be a sequence.');
  }

  fail(problem: string): never {
    throw new OnnxError(problem);
  }

  /** Fails by the name of the first feature that the node uses. */
  refuse(features: Readonly<Record<string, unknown>>): void {
    const used = Object.keys(features).find((name) => features[name]);
    if (used) this.fail(`it uses ${used}, which is not supported. Export the model without it.`);
  }

  /** The result of another operator with this node's attributes. It is known if this node's should be. */
  like(op: string, operands: readonly Tensor[]): Tensor {
    const node = {
      ...this.node,
      op,
      inputs: operands.map(() => this.node.inputs[0]),
      outputs: this.node.outputs.slice(0, 1),
    };
    return this.context.compute(node, operands)[0] as Tensor;
  }

  value(position: number): Value {
    return this.operands[position] ?? this.fail(`its input ${position} is missing.`);
  }

  input(position: number): Tensor {
    const value = this.value(position);
    return value instanceof Sequence
      ? this.fail(`its input ${position} is a sequence, not a tensor.`)
      : value;
  }

  /** The first `count` inputs, or all of them. None may be left out. */
  inputs(count = Math.max(this.operands.length, 1)): Tensor[] {
    return Array.from({ length: count }, (_, i) => this.input(i));
  }

  optional(position: number): Tensor | undefined {
    return this.operands[position] && this.input(position);
  }

  /** The elements of an input that decides a shape, if the node has that input. */
  optionalValues(position: number): number[] | undefined {
    const operand = this.optional(position);
    if (!operand) return undefined;
    const known = this.context.known(operand);
    if (known) return Array.from(known);
    const obstacle = this.context.obstacleTo(operand);
    if (obstacle)
      this.fail(
        `its input ${quote(this.node.inputs[position])} decides a shape, but comes from ${describeNode(obstacle)}, which does more to a named axis than whole-number arithmetic.`,
      );
    return this.fail(
      `its input ${quote(this.node.inputs[position])} decides a shape, so its values must be known ` +
        'while tracing. Call model.run(feeds), or close over the input that it comes from instead ' +
        'of passing that as an argument.',
    );
  }

  values(position: number): number[] {
    return this.optionalValues(position) ?? this.fail(`its input ${position} is missing.`);
  }

  /** A list that older opsets give as an attribute, and newer ones as an input. */
  list(name: string, position: number): readonly number[] | undefined {
    return this.numbers(name) ?? this.optionalValues(position);
  }

  attribute<K extends Attribute['kind']>(name: string, kind: K): ValueOf<K> | undefined {
    const attribute = this.node.attributes.get(name);
    if (attribute && attribute.kind !== kind)
      this.fail(`its attribute ${name} has the wrong type.`);
    return attribute?.value as ValueOf<K> | undefined;
  }

  missing(name: string): never {
    return this.fail(`its attribute ${name} is missing.`);
  }

  numbers(name: string): readonly number[] | undefined {
    return this.attribute(name, 'numbers');
  }

  number(name: string, fallback?: number): number {
    return this.numbers(name)?.[0] ?? fallback ?? this.missing(name);
  }

  /** An attribute that names an element type. 0 names none. */
  dtype(name: string, fallback?: DType): DType {
    const code = this.number(name, 0);
    return code ? heldAs(fileTypeOf(code, 'its result')) : (fallback ?? this.missing(name));
  }

  flag(name: string, fallback = false): boolean {
    return this.number(name, Number(fallback)) !== 0;
  }

  /** A string attribute that must be one of `choices`. The first is its default. */
  choice<T extends string>(name: string, choices: readonly T[]): T {
    const given = this.attribute(name, 'strings')?.[0] || choices[0];
    return (
      choices.find((choice) => choice === given) ??
      this.fail(`its ${name} is ${quote(given)}, but must be one of ${choices.join(', ')}.`)
    );
  }

  /** The attribute `axis`, counted from 0. */
  axis(fallback?: number, rank = this.x.rank): number {
    return this.resolveAxis(this.number('axis', fallback), rank);
  }

  resolveAxis(axis: number, rank = this.x.rank): number {
    if (Number.isInteger(axis) && axis >= -rank && axis < rank)
      return axis < 0 ? axis + rank : axis;
    return this.fail(`axis ${axis} is out of range for ${rank} axes.`);
  }

  resolveAxes(axes: readonly number[], rank = this.x.rank): number[] {
    const resolved = axes.map((axis) => this.resolveAxis(axis, rank));
    if (new Set(resolved).size < resolved.length) this.fail(`the axes [${axes.join(',')}] repeat.`);
    return resolved;
  }

  /** Returns `list`, which must have `length` entries. */
  ofLength<T>(length: number, what: string, list: readonly T[]): readonly T[] {
    if (list.length !== length)
      this.fail(`its ${what} has ${list.length} entries, but needs ${length}.`);
    return list;
  }
}
