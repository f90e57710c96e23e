import type { DType } from '../../ir/dtypes.ts';
import { isElementwise } from '../../ir/elementwise.ts';
import { GraphError } from '../../ir/errors.ts';
import type { Node, NodeOf, Value } from '../../ir/graph.ts';
import { inversePermutation, pick } from '../../ir/shapes.ts';
import { reshapeGroups } from '../../ir/strided.ts';
import { isKind, type ViewNode } from '../../ir/traits.ts';
import { sizeOf } from '../../ir/types.ts';
import { loadAt, loadHalves, storeAt } from '../indexing/access.ts';
import { flatten, Index, unflatten } from '../indexing/affine.ts';
import { allOf, emitBelow, emitIndex, emitInRange } from '../indexing/emit.ts';
import type { KernelBuilder } from '../kernel/builder.ts';
import type { Memory, Operand } from '../kernel/ir.ts';
import { applyCast, applyElementwise, constantOf, decode, encode } from '../math/index.ts';
import { foldElement } from './fold.ts';
import { joinedElement, paddedElement } from './pieces.ts';
import { dequantisedElement } from './quantised.ts';
import { either, type Position, type Source, zeroOf } from './source.ts';

/**
 * Computes single elements of a kernel's values, or a vector of them where an index has a lane in
 * it. Views cost only index arithmetic. Every load is in bounds: at an edge, it reads the nearest
 * element and discards it.
 */
export class Elements implements Source {
  readonly k: KernelBuilder;
  /** Every index that was needed at run time, from which a schedule learns how to loop. */
  readonly accesses: { readonly index: Index; readonly touchesMemory: boolean }[] = [];
  private readonly memories: ReadonlyMap<Value, Memory>;
  private readonly bound = new Map<Value, Operand>();
  private readonly known = new Map<Value, Map<string, Operand>>();
  private readonly keys = new WeakMap<Position, string>();

  constructor(k: KernelBuilder, inputs: ReadonlyMap<Value, Memory>) {
    this.k = k;
    this.memories = inputs;
  }

  /** Supplies the element of a reduction or contraction that the schedule has just computed. */
  bind(value: Value, element: Operand): void {
    this.bound.set(value, element);
  }

  atFlat(value: Value, flat: Index): Operand {
    return this.at(value, unflatten(flat, value.shape));
  }

  at(value: Value, position: Position): Operand {
    const bound = this.bound.get(value);
    if (bound) return bound;
    if (!this.keys.has(position)) this.keys.set(position, flatten(position, value.shape).key);
    if (!this.known.has(value)) this.known.set(value, new Map());
    const [key, known] = [this.keys.get(position)!, this.known.get(value)!];
    const earlier = known.get(key);
    if (earlier && this.k.isVisible(earlier)) return earlier;
    const element = value.node
      ? this.compute(value.node, position)
      : this.load(this.memories.get(value)!, value.dtype, flatten(position, value.shape));
    known.set(key, element);
    return element;
  }

  nearest(value: Value, position: Position): Operand {
    const hasAny = allOf(
      this.k,
      value.shape.map((length) => emitBelow(this.k, 0, length)),
    );
    const zero = zeroOf(value, position);
    return either(
      this.k,
      hasAny,
      zero,
      () => this.at(value, position),
      () => zero,
    );
  }

  load(memory: Memory, dtype: DType, flat: Index): Operand {
    this.accesses.push({ index: flat, touchesMemory: true });
    const halves = dtype === 'f16' ? loadHalves(this.k, memory, flat) : undefined;
    return halves ?? decode(this.k, loadAt(this.k, memory, flat), dtype);
  }

  store(memory: Memory, dtype: DType, flat: Index, element: Operand): void {
    this.accesses.push({ index: flat, touchesMemory: true });
    storeAt(this.k, memory, flat, encode(this.k, element, dtype));
  }

  inRange(index: Index, length: number): Operand {
    if (!index.isWithin(length)) this.accesses.push({ index, touchesMemory: false });
    return emitInRange(this.k, index, length);
  }

  /** A user's index, counted from the end where it is negative, and whether it is in range. */
  userIndex(given: Operand, length: number): { index: Index; isValid: Operand } {
    const { k } = this;
    const wrapped = k.select(k.compare('lt', given, 0), k.add(given, length), given);
    const isValid = k.compare('lt', k.bitcast(wrapped, 'u32'), length);
    return { index: Index.register(k.select(isValid, wrapped, 0), length), isValid };
  }

  private compute(node: Node, position: Position): Operand {
    const { k } = this;
    const [x] = node.inputs;
    const operands = (): Operand[] => node.inputs.map((input) => this.at(input, position));
    if (isElementwise(node.op)) return applyElementwise(k, node.op, x.dtype, operands());
    if (isKind(node, 'view')) return this.at(x, beforeView(node, position));
    switch (node.op) {
      case 'full':
        return constantOf(node.attrs.dtype, node.attrs.value);
      case 'size':
        return k.size(node.attrs.value);
      case 'iota':
        this.accesses.push({ index: position[node.attrs.axis], touchesMemory: false });
        return emitIndex(k, position[node.attrs.axis]);
      case 'cast':
        return applyCast(k, this.at(x, position), x.dtype, node.attrs.dtype);
      case 'select': {
        const [condition, ifTrue, ifFalse] = operands();
        return k.select(condition, ifTrue, ifFalse);
      }
      case 'pad':
        return paddedElement(this, node, position);
      case 'concat':
        return joinedElement(this, node, position);
      case 'gather':
        return this.gathered(node, position);
      case 'dequantise':
        return dequantisedElement(this, node, position);
      case 'fold':
        return foldElement(this, node, position);
      default:
        throw new GraphError(
          `${node.op} cannot be computed one element at a time; it needs a kernel of its own.`,
        );
    }
  }

  private gathered({ inputs: [x, indices], attrs }: NodeOf<'gather'>, position: Position): Operand {
    const zero = constantOf(x.dtype, 0);
    if (sizeOf(x.shape) === 0) return zero;
    const picks = indices.shape.length - attrs.batch;
    const given = this.at(indices, [
      ...position.slice(0, attrs.batch),
      ...position.slice(attrs.axis, attrs.axis + picks),
    ]);
    const { index, isValid } = this.userIndex(given, x.shape[attrs.axis]);
    return this.k.select(
      isValid,
      this.nearest(x, position.toSpliced(attrs.axis, picks, index)),
      zero,
    );
  }
}

/** Where a view's element lies in its operand. */
function beforeView(node: ViewNode, position: Position): Position {
  switch (node.op) {
    case 'reshape':
      return beforeReshape(node, position);
    case 'transpose':
      return pick(position, inversePermutation(node.attrs.perm));
    case 'broadcast':
      return pick(position, node.attrs.axes);
    case 'slice':
      return position.map((i, axis) => i.times(node.attrs.step[axis]).plus(node.attrs.start[axis]));
    case 'windows':
      return beforeWindows(node, position);
  }
}

function beforeReshape({ inputs: [x], attrs }: NodeOf<'reshape'>, position: Position): Position {
  const inner = x.shape.map(() => Index.of(0));
  for (const { from, to } of reshapeGroups(x.shape, attrs.shape)) {
    const flat = flatten(pick(position, to), pick(attrs.shape, to));
    unflatten(flat, pick(x.shape, from)).forEach((index, i) => (inner[from[i]] = index));
  }
  return inner;
}

function beforeWindows({ inputs: [x], attrs }: NodeOf<'windows'>, position: Position): Position {
  const inner = position.slice(0, x.shape.length);
  for (const [i, axis] of attrs.axes.entries()) {
    inner[axis] = position[axis]
      .times(attrs.stride[i])
      .plus(position[x.shape.length + i].times(attrs.dilation[i]));
  }
  return inner;
}
