import type { Value } from '../../ir/graph.ts';
import { decode, encode } from '../../ir/storage.ts';
import {
  formatType,
  type DType,
  type HostArray,
  type Shape,
  type TensorType,
} from '../../ir/types.ts';
import { locate, TraceError } from '../errors.ts';
import { isLost, type Engine } from './engine.ts';
import { enqueue } from './queue.ts';
import { Storage } from './storage.ts';

/** A value of a graph that is being recorded, or was. */
export interface Symbolic {
  readonly value: Value;
  readonly trace: { readonly isOpen: boolean };
}

/** A recording that relies on some cells never changing. */
export interface Dependant {
  isStale: boolean;
}

/** What a tensor is, besides its value. */
export interface Marks {
  readonly frozen: boolean;
  /** Running statistics and the like, which are never trained. */
  readonly state: boolean;
  /** Zeros that stand where there is no gradient. */
  readonly missing: boolean;
}

export const unmarked: Marks = { frozen: false, state: false, missing: false };

/** Whether it is the key or a counter of an `Rng`. */
export function isRandomState({ marks, dtype }: Cell): boolean {
  return marks.state && dtype === 'u32';
}

/** The mutable inside of a tensor: a fixed type, and whatever value it holds now. */
export class Cell implements TensorType {
  /** Counts cells, so that a trace can tell which were made while it was open. */
  static made = 0;
  /** Whether a trace is recording what is done now. */
  static isRecording = false;

  readonly serial = Cell.made++;
  /** False for a cell that a traced function makes, and would make again if it ran again. */
  readonly isLasting = !Cell.isRecording;
  readonly dtype: DType;
  readonly shape: Shape;
  /** Undefined once disposed. */
  content: Storage | Symbolic | undefined;
  /** Where it was put or computed. Undefined for the default device. */
  engine: Engine | undefined;
  marks = unmarked;
  /** The tensor that this is the inside of, if any. */
  owner: object | undefined;
  private dependants: Set<Dependant> | undefined;
  /** What to go back to if the value last assigned, which is not yet computed, never is. */
  private fallback: { storage: Storage } | undefined;

  constructor({ dtype, shape }: TensorType, content: Storage | Symbolic, engine?: Engine) {
    this.dtype = dtype;
    this.shape = shape;
    this.content = content;
    this.engine = engine;
  }

  /** Takes over `data`, whose values must already fit the dtype. */
  static of(type: TensorType, data: HostArray): Cell {
    return new Cell(type, Storage.of(encode(data, type.dtype)));
  }

  static filled({ dtype, shape }: TensorType, value: number): Cell {
    const type = { dtype, shape };
    return new Cell(type, Storage.filled({ type, value }));
  }

  /** Throws unless the cell holds real numbers. */
  get storage(): Storage {
    const { content } = this;
    if (content instanceof Storage) return content;
    const type = formatType(this);
    if (!content) throw new Error(`This ${type} tensor was disposed, and cannot be used again.`);
    const message = content.trace.isOpen
      ? `This ${type} tensor is being traced (by trace, grad or another transform), so it has no ` +
        'value yet. Return it from the function and read it outside. To branch on it, use ' +
        '`cond` or `where`.'
      : `This ${type} tensor was computed inside a trace that has ended, so it has no value. ` +
        'Return it from the traced function, or `assign` it to a tensor made outside.';
    throw locate(new TraceError(message));
  }

  /** The elements, where they can be had without waiting. They must not be written to. */
  peek(): HostArray | undefined {
    const bytes = this.content instanceof Storage ? this.content.peek() : undefined;
    return bytes && decode(bytes, this);
  }

  /** Another cell on the same storage. */
  view(type: TensorType = this): Cell {
    return new Cell(type, this.storage.share(), this.engine);
  }

  addDependant(dependant: Dependant): void {
    (this.dependants ??= new Set()).add(dependant);
  }

  /** To be called whenever the value is about to change. */
  markChanged(): void {
    if (this.marks.missing) this.marks = { ...this.marks, missing: false };
    this.dependants?.forEach((dependant) => (dependant.isStale = true));
    this.dependants = undefined;
  }

  assign(source: Cell): void {
    const previous = this.storage;
    const next = source.storage;
    if (next.failure) throw next.failure.error;
    this.markChanged();
    this.content = next.share();
    if (!this.engine || isLost(this.engine)) this.engine = source.engine;
    if (next.pendingWrites > 0) this.keepUntilComputed(previous, next);
    else previous.release();
  }

  dispose(): void {
    if (this.content instanceof Storage) this.content.release();
    this.content = undefined;
  }

  private keepUntilComputed(previous: Storage, next: Storage): void {
    const earlier = this.fallback;
    const fallback = (this.fallback = { storage: previous });
    enqueue(() => {
      if (previous.failure && earlier) fallback.storage = earlier.storage;
      const isLatest = this.fallback === fallback;
      if (isLatest) this.fallback = undefined;
      if (!next.failure) fallback.storage.release();
      else if (isLatest && this.content === next) this.content = fallback.storage;
    });
  }
}
