import type { HostArray } from '../../ir/dtypes.ts';
import type { Shape } from '../../ir/types.ts';
import type { ElementType } from '../element-types.ts';

/** A value of the ONNX graph being written. Its identity is the object's; names come last. */
export interface Wire {
  readonly type: ElementType;
  /** Known for constants, and for each wire that stands for a value of the IR. */
  shape?: Shape;
  readonly literal?: Literal;
  readonly weight?: Weight;
  encoded?: Encoded;
}

/** What a quantised weight is decoded from. It is `[depth, columns]`, or the transpose if it `isTurned`. */
export interface Encoded {
  readonly codes: Wire;
  readonly scales: Wire;
  readonly bits: number;
  readonly isTurned: boolean;
}

/** A constant that tracing made, and which may therefore depend on the traced sizes. */
interface Literal {
  readonly values: ArrayLike<number>;
  /** For each element, other numbers that mean the same to the operator that reads it. */
  readonly synonyms?: readonly Synonyms[];
}

export interface Synonyms {
  /** Those worth trying, the best first. */
  readonly listed: readonly number[];
  has(value: number): boolean;
}

/** A tensor that the model closes over. Weights of one name are stored once. */
export interface Weight {
  readonly name: string;
  read(): HostArray;
}

export type Attribute =
  number | string | readonly number[] | readonly string[] | { readonly float: number } | Body;

export type Attributes = Readonly<Record<string, Attribute>>;

/** One ONNX node. An optional input that is left out is undefined. */
export interface Step {
  readonly op: string;
  inputs: readonly (Wire | undefined)[];
  readonly outputs: readonly Wire[];
  attributes: Attributes;
  readonly layer?: string;
}

/** An ONNX graph. Unlike a region of the IR, it may read the wires of the graphs around it. */
export interface Body {
  readonly inputs: readonly Wire[];
  readonly steps: readonly Step[];
  readonly outputs: readonly Wire[];
}

export function isBody(attribute: Attribute): attribute is Body {
  return typeof attribute === 'object' && 'steps' in attribute;
}

/** The graphs that a step holds, by attribute name. */
export function bodiesOf(step: Step): [string, Body][] {
  return Object.entries(step.attributes).filter((entry): entry is [string, Body] =>
    isBody(entry[1]),
  );
}

export function placeOf({ op, layer }: Step): string {
  return layer ? `${op} in ${layer}` : op;
}

export function allSteps(body: Body): Step[] {
  return body.steps.flatMap((step) => [
    step,
    ...bodiesOf(step).flatMap(([, held]) => allSteps(held)),
  ]);
}

/** Drops the steps that no output needs. `live` gathers the wires that the rest read. */
export function pruned(body: Body, live = new Set<Wire | undefined>()): Body {
  for (const output of body.outputs) live.add(output);
  const steps: Step[] = [];
  for (const step of body.steps.toReversed()) {
    if (!step.outputs.some((output) => live.has(output))) continue;
    for (const input of step.inputs) live.add(input);
    const inner = bodiesOf(step).map(([name, held]) => [name, pruned(held, live)]);
    steps.push({ ...step, attributes: { ...step.attributes, ...Object.fromEntries(inner) } });
  }
  return { ...body, steps: steps.reverse() };
}
