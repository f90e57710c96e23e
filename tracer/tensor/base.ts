import type { DType, HostArray } from '../../ir/dtypes.ts';
import { sizeOf } from '../../ir/types.ts';
import { type Device, deviceFor } from '../devices/device.ts';
import { Leaf } from '../outline/leaf.ts';
import { assign } from '../tracing/apply.ts';
import { cellOf, filledCell, isScalar } from './operands.ts';
import { formatCell } from './printing.ts';
import {
  type NestedArray,
  notANumber,
  type NumberArray,
  readArray,
  readData,
  readItem,
} from './reading.ts';

// Node before 20.4 and some browsers lack it. Compilers that lower `using` look for this one.
(Symbol as { dispose: symbol }).dispose ??= Symbol.for('Symbol.dispose');

/** All of a tensor but its ops: its type, and reading, writing and freeing its value. */
export abstract class TensorBase extends Leaf implements Disposable {
  /** The length of each axis. */
  get shape(): number[] {
    return [...this.cell.shape];
  }

  get dtype(): DType {
    return this.cell.dtype;
  }

  /** The number of axes. */
  get rank(): number {
    return this.cell.shape.length;
  }

  /** The number of elements. */
  get size(): number {
    return sizeOf(this.cell.shape);
  }

  /** Where the tensor is, and where ops on it run. */
  get device(): Device {
    return deviceFor(this.cell.concrete?.engine);
  }

  /** Fills an array of the kind and length that `data()` would give. Used again, it spares a large read the new memory. */
  data<Into extends HostArray>(options: { readonly into: Into }): Promise<Into>;
  /** A copy of the elements, row-major. f16 and bf16 come as a Float32Array, and bool as a Uint8Array. */
  data(): Promise<HostArray>;
  data(options?: { readonly into?: HostArray }): Promise<HostArray> {
    return readData(this.cell, options?.into);
  }

  /** The elements as nested arrays of numbers, or of booleans. The type is whatever you say it is. */
  array<T = NestedArray>(): Promise<T>;
  /** The elements as numbers in arrays `rank` deep, which is checked. A bool comes as 0 or 1. */
  array<const Rank extends number>(rank: Rank): Promise<NumberArray<Rank>>;
  array(rank?: number): Promise<unknown> {
    return readArray(this.cell, rank);
  }

  /** The only element. A bool comes as 0 or 1. */
  item(): Promise<number> {
    return readItem(this.cell);
  }

  /** Replaces the value with one of the same shape and dtype, or with a number throughout. */
  assign(value: TensorBase | number | boolean): this {
    if (isScalar(value)) {
      const filled = filledCell('assign', this.cell, value);
      assign(this.cell, filled);
      filled.dispose();
    } else {
      assign(this.cell, cellOf('assign', value));
    }
    return this;
  }

  /** Frees the memory once earlier calls have run, without waiting for garbage collection. */
  dispose(): void {
    this.cell.dispose();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  /** The type, and the values if they can be had without waiting. */
  override toString(): string {
    return formatCell(this.cell);
  }

  /** @internal */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }

  /** @internal Values cannot be read at once, and leaving them out would lose data in silence. */
  toJSON(): never {
    throw new TypeError('A tensor cannot be written as JSON. Write `await tensor.array()`.');
  }

  /** @internal Stops `x > 0` and `x + y` from quietly comparing or joining strings. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === 'string') return this.toString();
    throw notANumber(this.cell);
  }
}
