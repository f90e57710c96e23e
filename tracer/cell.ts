import { Variable } from '../device/variable.ts';
import type { DType, HostArray } from '../ir/dtypes.ts';
import { TraceError } from '../ir/errors.ts';
import type { Alias, Value } from '../ir/graph.ts';
import { formatType, type Shape, type TensorType } from '../ir/types.ts';
import { locate } from './errors.ts';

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
  /** A metric that is added up over batches. */
  readonly summed: boolean;
}

export const unmarked: Marks = { frozen: false, state: false, missing: false, summed: false };

/** Whether it is the key or a counter of an `Rng`. */
export function isRandomState({ marks, dtype }: Cell): boolean {
  return marks.state && dtype === 'u32';
}

/** The inside of a tensor: a fixed type, and a variable or a traced value. */
export class Cell implements TensorType {
  /** Counts cells, so that a trace can tell which were made while it was open. */
  static made = 0;

  readonly serial = Cell.made++;
  readonly dtype: DType;
  readonly shape: Shape;
  /** Undefined once disposed. */
  content: Variable | Symbolic | undefined;
  marks = unmarked;
  /** Whether it is part of another tensor, and has not been used or kept in a tree since. */
  isFreshPart = false;
  /** Set where it is derived anew at each use, so that a value assigned to it would be lost. */
  whyFixed: string | undefined;
  /** The tensor that this is the inside of, if any. */
  owner: object | undefined;
  private dependants: Set<Dependant> | undefined;

  constructor(content: Variable | Symbolic) {
    ({ dtype: this.dtype, shape: this.shape } =
      content instanceof Variable ? content : content.value);
    this.content = content;
  }

  /** Takes over `data`, whose values must already fit the dtype. */
  static of(type: TensorType, data: HostArray): Cell {
    return new Cell(Variable.of(type, data));
  }

  static filled(type: TensorType, value: number): Cell {
    return new Cell(Variable.filled(type, value));
  }

  /** Its variable, unless it is traced or disposed. */
  get concrete(): Variable | undefined {
    return this.content instanceof Variable ? this.content : undefined;
  }

  /** Throws unless the cell holds real numbers. */
  get variable(): Variable {
    const { content } = this;
    if (content instanceof Variable) return content;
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
    this.variable.assign(source.variable);
    this.markChanged();
  }

  dispose(): void {
    this.concrete?.release();
    this.content = undefined;
  }
}

/** A cell for each result of a run. An aliased result is its operand, which has changed. */
export function resultCells(
  results: readonly Variable[],
  operands: readonly Cell[],
  aliases: readonly Alias[],
): Cell[] {
  const state: Cell[] = [];
  for (const { input, output } of aliases) (state[output] = operands[input]).markChanged();
  return results.map((result, i) => state[i] ?? new Cell(result));
}
