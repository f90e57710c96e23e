import type { Graph, NodeOf } from '../../ir/graph.ts';
import type { Axes, Op } from '../../ir/ops.ts';
import { isIdentity } from '../../ir/shapes.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { isFixed, isStandIn } from '../../ir/sizes/polynomial.ts';
import { sameShape, type Shape } from '../../ir/types.ts';
import { type ElementType, typeCodes } from '../element-types.ts';
import type { Attributes, Body, Step, Synonyms, Wire } from './body.ts';
import { fixedResult, kernelType } from './kernels.ts';

/** A number takes the type of the wires beside it, and a list is an int64 vector. */
export type Input = Wire | number | readonly number[] | undefined;

/** Writes the ONNX steps for one node of the IR, given a wire for each of its operands. */
export type Rule<K extends Op> = (w: Writer, inputs: Wire[], node: NodeOf<K>) => Wire | Wire[];

type Translate = (w: Writer, graph: Graph, inputs: readonly Wire[]) => Wire[];

export function scalar(value: number, type: ElementType): Wire {
  return { type, shape: [], literal: { values: [value] } };
}

export function integers(values: readonly number[], synonyms?: readonly Synonyms[]): Wire {
  return { type: 'i64', shape: [values.length], literal: { values, synonyms } };
}

function orElse(synonym: number, applies: boolean): Synonyms {
  return { listed: applies ? [synonym] : [], has: (value) => applies && value === synonym };
}

function isWire(input: Input): input is Wire {
  return typeof input === 'object' && 'type' in input;
}

/** Rules write operators as this opset has them, unless a later one has a better operator. */
export const firstOpset = 17;

/** Appends steps to one ONNX graph. */
export class Writer {
  /** Stamped on every step, to name it after. */
  layer: string | undefined;
  readonly steps: Step[] = [];
  private readonly translate: Translate;

  readonly opset: number;

  constructor(translate: Translate, opset: number) {
    this.opset = opset;
    this.translate = translate;
  }

  /** Writes all of `graph` on `inputs`, and returns its outputs. */
  inline(graph: Graph, inputs: readonly Wire[]): Wire[] {
    return this.translate(this, graph, inputs);
  }

  /** Writes a graph of its own, whose outputs all come from its steps, as ONNX asks. */
  body(inputs: readonly Wire[], write: (w: Writer) => readonly Wire[]): Body {
    const w = new Writer(this.translate, this.opset);
    w.layer = this.layer;
    const results = write(w);
    const unclaimed = new Set(w.steps.flatMap((step) => step.outputs));
    const outputs = results.map((wire) =>
      unclaimed.delete(wire)
        ? wire
        : Object.assign(w.op('Identity', [wire]), { shape: wire.shape }),
    );
    return { inputs, steps: w.steps, outputs };
  }

  /** Appends a step as it is given. */
  emit(
    op: string,
    inputs: readonly (Wire | undefined)[],
    attributes: Attributes,
    results: readonly ElementType[],
  ): Wire[] {
    const outputs = results.map((type): Wire => ({ type }));
    this.steps.push({ op, inputs, outputs, attributes, layer: this.layer });
    return outputs;
  }

  /** Appends an operator that has one result, by way of another type if it lacks a kernel. */
  op(op: string, inputs: readonly Input[], attributes: Attributes = {}): Wire {
    const first = op === 'Where' ? 1 : 0;
    const { type } = inputs.slice(first).find(isWire)!;
    const running = kernelType(op, type);
    const wires = inputs.map((input, i) => {
      if (typeof input === 'number' || isStandIn(input)) return scalar(input, running);
      if (!isWire(input)) return input && integers(input);
      return i >= first && input.type === type ? this.cast(input, running) : input;
    });
    const fixed = fixedResult(op);
    const [result] = this.emit(op, wires, attributes, [fixed ?? running]);
    return this.cast(result, fixed ?? type);
  }

  cast(x: Wire, type: ElementType): Wire {
    return x.type === type ? x : this.emit('Cast', [x], { to: typeCodes[type] }, [type])[0];
  }

  reshape(x: Wire, shape: Shape): Wire {
    if (shape.some((length) => !isFixed(length) && !isBelow(0, length)))
      return this.op('Reshape', [x, shape], { allowzero: 1 });
    // A 0 copies the operand's length, whatever that turns out to be.
    const copies = shape.map((length, axis) => orElse(0, x.shape?.[axis] === length));
    const copied = shape.map((length, axis) =>
      !isFixed(length) && x.shape?.[axis] === length ? 0 : length,
    );
    const isInferred = copied.filter((length) => !isFixed(length) || length === -1).length === 1;
    const target = copied.map((length) => (isInferred && !isFixed(length) ? -1 : length));
    return this.op('Reshape', [x, integers(target, copies)]);
  }

  unsqueeze(x: Wire, axes: Axes): Wire {
    return axes.length === 0 ? x : this.op('Unsqueeze', [x, axes]);
  }

  transpose(x: Wire, perm: Axes): Wire {
    return isIdentity(perm) ? x : this.op('Transpose', [x], { perm });
  }

  expand(x: Wire, shape: Shape): Wire {
    if (x.shape && sameShape(x.shape, shape)) return x;
    const kept = shape.map((length, axis) =>
      orElse(1, x.shape?.at(axis - shape.length) === length),
    );
    return Object.assign(this.op('Expand', [x, integers(shape, kept)]), { shape });
  }

  /** The integers from 0 up to `stop`. */
  range(stop: number, type: 'i32' | 'i64', step = 1): Wire {
    return this.op('Range', [scalar(0, type), stop, step]);
  }
}
