import type { DType } from './dtypes.ts';
import type { ElementwiseOp } from './elementwise.ts';
import { ShapeError } from './errors.ts';
import type { Alias, Graph, Node, NodeOf, Origin, Value } from './graph.ts';
import { inferTypes } from './infer.ts';
import type { Attrs, Axes, Op, Padding, ReduceKind } from './ops.ts';
import { axesOf, broadcastShapes, commonLength, isIdentity, omit, pick } from './shapes.ts';
import { minus } from './sizes/arithmetic.ts';
import { demandEqual, isListening } from './sizes/demands.ts';
import { isAtMost } from './sizes/order.ts';
import { isFixed } from './sizes/polynomial.ts';
import {
  formatType,
  isFixedShape,
  sameShape,
  sameType,
  type Shape,
  type TensorType,
} from './types.ts';

/** A number, or the stand-in for one, takes the dtype of the value beside it. */
export type Operand = Value | number;

/** Appends type-checked nodes to a graph. Its shorthands skip ops that would change nothing. */
export class Builder {
  /** Stamped on every node emitted while it is set. */
  origin: Origin | undefined;
  private readonly inputs: Value[] = [];
  private readonly nodes: Node[] = [];
  /** A node that is being copied, whose copy has the same types. */
  private original: NodeOf<Op> | undefined;

  input({ dtype, shape }: TensorType, name?: string): Value {
    const value: Value = { dtype, shape, name };
    this.inputs.push(value);
    return value;
  }

  /** Inputs like those of `graph`. */
  inputsOf(graph: Graph): Value[] {
    return graph.inputs.map((input) => this.input(input, input.name));
  }

  finish(outputs: readonly Value[], aliases: readonly Alias[] = []): Graph {
    return { inputs: this.inputs, nodes: this.nodes, outputs, aliases };
  }

  emit<K extends Op>(
    op: K,
    inputs: readonly Value[],
    attrs: Attrs[K],
    regions: readonly Graph[] = [],
  ): readonly Value[] {
    const outputs: Value[] = [];
    const node = { op, inputs, attrs, regions, outputs, origin: this.origin } as Node;
    const { original } = this;
    this.original = undefined;
    const isCopy = original?.op === op && original.attrs === attrs && regions.length === 0;
    for (const { dtype, shape } of isCopy
      ? original.outputs
      : inferTypes(op, inputs, attrs, regions)) {
      outputs.push({ dtype, shape, node });
    }
    this.nodes.push(node);
    return outputs;
  }

  /** Emits an op that has one result. */
  op<K extends Op>(op: K, inputs: readonly Value[], attrs: Attrs[K]): Value {
    return this.emit(op, inputs, attrs)[0];
  }

  /** Emits a node of another graph again, on new operands. */
  copy(node: NodeOf<Op>, inputs: readonly Value[], regions = node.regions): readonly Value[] {
    // Passes mostly copy, and inferring the types again would be a third of their time.
    const isAlike =
      node.outputs[0]?.node === node &&
      inputs.length === node.inputs.length &&
      inputs.every((input, i) => sameType(input, node.inputs[i]));
    this.original = isAlike && node.regions.length === 0 && !isListening() ? node : undefined;
    return this.emit(node.op, inputs, node.attrs, regions);
  }

  /** Emits all of `graph` on `args`, each node by `emitNode` if given, and returns its outputs. */
  inline(
    graph: Graph,
    args: readonly Value[],
    emitNode?: (node: Node, inputs: Value[]) => readonly Value[],
  ): Value[] {
    const outer = this.origin;
    const values = new Map(graph.inputs.map((input, i) => [input, args[i]]));
    const lookUp = (value: Value): Value => values.get(value)!;
    for (const node of graph.nodes) {
      this.origin = node.origin ?? outer;
      const inputs = node.inputs.map(lookUp);
      const results = emitNode ? emitNode(node, inputs) : this.copy(node, inputs);
      node.outputs.forEach((output, i) => values.set(output, results[i]));
    }
    this.origin = outer;
    return graph.outputs.map(lookUp);
  }

  full({ dtype, shape }: TensorType, value: number): Value {
    if (isFixed(value)) return this.op('full', [], { value, dtype, shape });
    return this.broadcast(this.cast(this.op('size', [], { value }), dtype), shape, []);
  }

  iota(shape: Shape, axis: number): Value {
    return this.op('iota', [], { axis, shape });
  }

  /** An elementwise op, with NumPy's broadcasting. */
  map(op: ElementwiseOp, ...operands: Operand[]): Value {
    const values = operands.filter(isValue);
    const type = { dtype: values[0].dtype, shape: commonShape(op, values) };
    return this.op(
      op,
      operands.map((operand) => this.conform(operand, type)),
      {},
    );
  }

  add(x: Operand, y: Operand): Value {
    return this.map('add', x, y);
  }

  sub(x: Operand, y: Operand): Value {
    return this.map('sub', x, y);
  }

  mul(x: Operand, y: Operand): Value {
    return this.map('mul', x, y);
  }

  div(x: Operand, y: Operand): Value {
    return this.map('div', x, y);
  }

  neg(x: Value): Value {
    return this.map('neg', x);
  }

  square(x: Value): Value {
    return this.mul(x, x);
  }

  /** Broadcasts all three. At least one branch must be a value. */
  select(condition: Value, ifTrue: Operand, ifFalse: Operand): Value {
    const branches = [ifTrue, ifFalse].filter(isValue);
    const shape = commonShape('select', [condition, ...branches]);
    const type = { dtype: branches[0].dtype, shape };
    return this.op(
      'select',
      [condition, ifTrue, ifFalse].map((x) => this.conform(x, type)),
      {},
    );
  }

  cast(x: Value, dtype: DType): Value {
    return x.dtype === dtype ? x : this.op('cast', [x], { dtype });
  }

  reshape(x: Value, shape: Shape): Value {
    return sameShape(x.shape, shape) ? x : this.op('reshape', [x], { shape });
  }

  transpose(x: Value, perm: Axes): Value {
    const unchanged = perm.length === x.shape.length && isIdentity(perm);
    return unchanged ? x : this.op('transpose', [x], { perm });
  }

  moveAxis(x: Value, from: number, to: number): Value {
    const perm = omit(axesOf(x.shape), [from]);
    perm.splice(to, 0, from);
    return this.transpose(x, perm);
  }

  /** Repeats `x` along the axes of `shape` that `axes` does not list. */
  broadcast(x: Value, shape: Shape, axes: Axes): Value {
    return sameShape(x.shape, shape) ? x : this.op('broadcast', [x], { shape, axes });
  }

  /** Broadcasts by NumPy's rules. */
  broadcastTo(x: Value, shape: Shape): Value {
    if (sameShape(x.shape, shape)) return x;
    const added = shape.length - x.shape.length;
    const agrees = (axis: number): boolean =>
      commonLength(x.shape[axis], shape[added + axis]) !== undefined;
    if (added < 0 || !x.shape.every((length, axis) => length === 1 || agrees(axis))) {
      throw new ShapeError(
        `broadcastTo: ${formatType(x)} does not broadcast to [${shape.join(',')}]. ` +
          `Counting from the last axis, each length must match or be 1.${namingHint([x.shape, shape])}`,
      );
    }
    const axes = axesOf(x.shape)
      .filter(agrees)
      .map((axis) => added + axis);
    const wanted = x.shape.map((length, axis) => (length === 1 ? 1 : shape[added + axis]));
    return this.broadcast(this.reshape(this.respell(x, wanted), pick(shape, axes)), shape, axes);
  }

  /** @internal `x` as it is, in a shape whose lengths each call finds equal to its own. */
  respell(x: Value, shape: Shape): Value {
    x.shape.forEach((length, axis) =>
      demandEqual(length, shape[axis], () => {
        const wanted = `length ${shape[axis]} on axis ${axis}`;
        return new ShapeError(`${formatType(x)} must have ${wanted}, to match the other operand.`);
      }),
    );
    return this.reshape(x, shape);
  }

  /** Takes `length` elements of one axis. */
  sliceAxis(x: Value, axis: number, start: number, length: number, step = 1): Value {
    if (start === 0 && step === 1 && length === x.shape[axis]) return x;
    return this.op('slice', [x], {
      start: x.shape.map((_, i) => (i === axis ? start : 0)),
      step: x.shape.map((_, i) => (i === axis ? step : 1)),
      shape: x.shape.with(axis, length),
    });
  }

  flip(x: Value, axes: Axes): Value {
    const flips = x.shape.map((length, axis) => !isAtMost(length, 1) && axes.includes(axis));
    if (!flips.includes(true)) return x;
    return this.op('slice', [x], {
      start: flips.map((flip, axis) => (flip ? minus(x.shape[axis], 1) : 0)),
      step: flips.map((flip) => (flip ? -1 : 1)),
      shape: x.shape,
    });
  }

  /** Pads `axes`, which `pad` has one entry each for. */
  pad(x: Value, axes: Axes, pad: Padding, value = 0): Value {
    if (pad.every(([before, after]) => before === 0 && after === 0)) return x;
    const everyAxis = x.shape.map((_, axis) => pad[axes.indexOf(axis)] ?? [0, 0]);
    return this.op('pad', [x], { pad: everyAxis, value });
  }

  concat(parts: readonly Value[], axis: number): Value {
    return parts.length === 1 ? parts[0] : this.op('concat', parts, { axis });
  }

  reduce(kind: ReduceKind, x: Value, axes: Axes): Value {
    return axes.length === 0 ? x : this.op('reduce', [x], { kind, axes });
  }

  sum(x: Value, axes: Axes): Value {
    return this.reduce('sum', x, axes);
  }

  matmul(x: Value, y: Value): Value {
    return this.op('matmul', [x, y], {});
  }

  private conform(operand: Operand, type: TensorType): Value {
    return isValue(operand) ? this.broadcastTo(operand, type.shape) : this.full(type, operand);
  }
}

/** Builds a graph from a function of its inputs. */
export function buildGraph(
  inputs: readonly TensorType[],
  body: (b: Builder, inputs: Value[]) => readonly Value[],
): Graph {
  const b = new Builder();
  return b.finish(
    body(
      b,
      inputs.map((type) => b.input(type)),
    ),
  );
}

function commonShape(op: string, values: readonly Value[]): Shape {
  const shape = broadcastShapes(values.map((value) => value.shape));
  if (shape) return shape;
  throw new ShapeError(
    `${op}: ${values.map(formatType).join(' and ')} do not broadcast. ` +
      `Counting from the last axis, lengths must match or be 1.${namingHint(values.map(({ shape }) => shape))}`,
  );
}

function namingHint(shapes: readonly Shape[]): string {
  return shapes.every(isFixedShape) ? '' : ' A named axis matches only one of the same name.';
}

function isValue(operand: Operand): operand is Value {
  return typeof operand === 'object' && 'dtype' in operand;
}
