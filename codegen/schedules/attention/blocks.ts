import type { DType } from '../../../ir/dtypes.ts';
import { range } from '../../../ir/shapes.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import { loadAt, storeAt } from '../../indexing/access.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex } from '../../indexing/emit.ts';
import { forSteps, lanesAt, nest, repeat } from '../../indexing/loops.ts';
import { KernelBuilder } from '../../kernel/builder.ts';
import type { Memory, Operand, Register } from '../../kernel/ir.ts';
import { transposeVectors } from '../../kernel/shuffles.ts';
import { storedAs } from '../../math/index.ts';
import { accumulate } from '../contraction/tile.ts';
import { Frame } from '../frame.ts';

/** Gives a vector of one row of an operand, or takes one of a result. */
type Reader = (row: Index, along: Index) => Operand;
type Writer = (row: Index, along: Index, vector: Operand) => void;

/** Vectors across a register tile. */
export const tileVectors = 2;
export const tallestTile = 8;

/** A matrix in a thread's scratch. Its edges are padded for whole tiles, with anything. */
export class Block {
  private readonly frame: Frame;
  private readonly memory: Memory;
  private readonly height: number;
  private readonly width: number;

  /** It has `layers` such matrices, one below the other. */
  constructor(frame: Frame, dtype: DType, [height, width, layers = 1]: readonly number[]) {
    const unit = Math.max(8, tileVectors * frame.lanes);
    this.frame = frame;
    this.height = Math.ceil(height / Math.max(8, frame.lanes)) * Math.max(8, frame.lanes);
    this.width = width === tileVectors * frame.lanes ? width : Math.ceil(width / unit) * unit;
    this.memory = frame.k.memory('local', storedAs(dtype), layers * this.height * this.width);
  }

  element(row: Index | number, column: Index | number, layer: Index | number = 0): Operand {
    return loadAt(this.frame.k, this.memory, this.placeOf(row, column, layer));
  }

  vector(row: Index | number, vector: Index | number, layer: Index | number = 0): Operand {
    return this.element(row, this.lanesOf(vector), layer);
  }

  set(
    value: Operand,
    row: Index | number,
    vector: Index | number,
    layer: Index | number = 0,
  ): void {
    storeAt(this.frame.k, this.memory, this.placeOf(row, this.lanesOf(vector), layer), value);
  }

  fill(value: Operand, layers: Index): void {
    const { k, lanes } = this.frame;
    repeat(k, layers.times((this.height * this.width) / lanes), (vector) =>
      this.set(value, 0, vector),
    );
  }

  /** Copies in `count` rows of `size`. */
  copyRows(count: Index, size: number, read: Reader): void {
    const { k, lanes } = this.frame;
    repeat(k, count, (row) =>
      forSteps(k, size, lanes, 4, (step, used) =>
        this.set(read(row, lanesAt(step, used, lanes)), row, step),
      ),
    );
  }

  /** Copies in `count` rows as columns, a tile's width to a layer. The last row fills up its layer. */
  copyColumns(count: Index, size: number, read: Reader): void {
    const { k, lanes } = this.frame;
    nest(k, [count.plus(this.width - 1).over(this.width), tileVectors], ([layer, vector]) => {
      const first = layer.times(this.width).plus(vector.times(lanes));
      const last = k.sub(emitIndex(k, count), 1);
      const rows = range(0, lanes).map((lane) =>
        Index.register(k.op('min', emitIndex(k, first.plus(lane)), last), count.max),
      );
      forSteps(k, size, lanes, 1, (step, used) => {
        const square = rows.map((row) => k.splat(read(row, lanesAt(step, used, lanes)), lanes));
        transposeVectors(k, square).forEach((x, i) =>
          this.set(x, step.times(lanes).plus(i), vector, layer),
        );
      });
    });
  }

  /** The reverse of `copyColumns`, by way of a block with room for a vector's worth of rows. */
  writeColumns(count: Index, size: number, through: Block, write: Writer): void {
    const { k, lanes } = this.frame;
    repeat(k, count.plus(lanes - 1).over(lanes), (vector) => {
      repeat(k, Math.ceil(size / lanes), (step) => {
        const square = range(0, lanes).map((i) =>
          this.vector(
            step.times(lanes).plus(i),
            vector.modulo(tileVectors),
            vector.over(tileVectors),
          ),
        );
        transposeVectors(k, square).forEach((x, i) => through.set(x, i, step));
      });
      repeat(k, count.minus(vector.times(lanes)).clamped(lanes + 1), (row) =>
        forSteps(k, size, lanes, 1, (step, used) =>
          write(
            vector.times(lanes).plus(row),
            lanesAt(step, used, lanes),
            through.vector(row, step),
          ),
        ),
      );
    });
  }

  private lanesOf(vector: Index | number): Index {
    return lanesAt(Index.of(vector), this.frame.lanes, this.frame.lanes);
  }

  private placeOf(row: Index | number, column: Index | number, layer: Index | number): Index {
    return Index.of(layer).times(this.height).plus(row).times(this.width).plus(column);
  }
}

/** A product of blocks that is as wide as a register tile. */
export interface Product {
  readonly rows: Index | number;
  readonly depth: Index | number;
  left(row: Index, step: Index): Operand;
  right(step: Index, vector: number): Operand;
  /** What the sums start from. */
  start(row: Index, vector: number): Operand;
  /** It may be given a few rows past the last. */
  finish(sum: Operand, row: Index, vector: number): void;
}

export function multiply(k: KernelBuilder, { registers }: CpuTarget, product: Product): void {
  const height = registers >= 32 ? tallestTile : tallestTile / 2;
  const vectors = range(0, tileVectors);
  repeat(
    k,
    Index.of(product.rows)
      .plus(height - 1)
      .over(height),
    (tile) => {
      const rows = range(0, height).map((row) => tile.times(height).plus(row));
      const sums: Register[][] = rows.map((row) =>
        vectors.map((vector) => k.variable(product.start(row, vector))),
      );
      repeat(k, product.depth, (step) =>
        accumulate(
          k,
          sums,
          (row) => product.left(rows[row], step),
          vectors.map((vector) => product.right(step, vector)),
        ),
      );
      sums.forEach((line, row) =>
        line.forEach((sum, vector) => product.finish(sum, rows[row], vector)),
      );
    },
  );
}
