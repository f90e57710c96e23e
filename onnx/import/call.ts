import { quote } from '../../formats/io/errors.ts';
import type { Size } from '../../ir/sizes/polynomial.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Tensor } from '../../tracer/index.ts';
import { OnnxError } from '../errors.ts';
import {
  type Attribute,
  describeNode,
  type OnnxNode,
  type Stored,
  type Subgraph,
} from './description.ts';

/** Computes the outputs of one node. */
export type Operator = (node: Call) => Tensor | Tensor[];

export type Operators = Readonly<Record<string, Operator>>;

/** What a node may ask of the evaluation that it is part of. */
export interface Context {
  readonly opset: number;
  /** The elements of a tensor that is a constant, or was folded from constants and shapes. */
  known(tensor: Tensor): ArrayLike<Size> | undefined;
  /** The node after which a value that follows from named axes could no longer be known. */
  obstacleTo(tensor: Tensor): OnnxNode | undefined;
  /** Makes a tensor of sizes, which `known` then knows. */
  sizes(sizes: readonly Size[], type: TensorType): Tensor;
  /** Makes a constant, which `known` then knows. */
  constant(stored: Stored): Tensor;
  evaluate(graph: Subgraph, inputs: readonly Tensor[]): Tensor[];
}

type ValueOf<K> = Extract<Attribute, { kind: K }>['value'];

/** One node with its operands, as an operator sees it. Every getter checks what the file says. */
export class Call {
  readonly context: Context;
  private readonly node: OnnxNode;
  private readonly operands: readonly (Tensor | undefined)[];

  constructor(node: OnnxNode, operands: readonly (Tensor | undefined)[], context: Context) {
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

  /** The first input. */
  get x(): Tensor {
    return this.inputs(1)[0];
  }

  fail(problem: string): never {
    throw new OnnxError(problem);
  }

  /** The first `count` inputs, or all of them. None may be left out. */
  inputs(count = Math.max(this.operands.length, 1)): Tensor[] {
    return Array.from(
      { length: count },
      (_, i) => this.operands[i] ?? this.fail(`its input ${i} is missing.`),
    );
  }

  optional(position: number): Tensor | undefined {
    return this.operands[position];
  }

  /** The elements of an input that decides a shape, if the node has that input. */
  optionalValues(position: number): number[] | undefined {
    const operand = this.operands[position];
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
