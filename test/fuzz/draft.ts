import { Builder } from '../../ir/builder.ts';
import { type DType, dtypes, isFloat } from '../../ir/dtypes.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, pick } from '../../ir/shapes.ts';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { axisSize, type Size } from '../../ir/sizes/polynomial.ts';
import { ceilDiv, lesser } from '../../ir/sizes/rounding.ts';
import { isFixedShape, sameType, type Shape, sizeOf, type TensorType } from '../../ir/types.ts';
import { fuzzAxes } from './lengths.ts';
import { Random } from './random.ts';

/** Around 4, 8 and 16 lanes, where a vector loop ends. */
const usualLengths = [1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8, 9, 16, 17];
const rareLengths = [0, 0, 32, 33, 65, 129, 1025, 4099];
/** Past the compiler's tiles, and enough work to share between threads. */
const largeLengths = [1, 3, 8, 16, 24, 31, 32, 48, 64, 65, 96, 128, 130, 257];

export interface Style {
  /** Most values have this dtype, and none is f64 unless it is. */
  readonly float: DType;
  readonly large: boolean;
  /** Whether lengths are often those of named axes. */
  readonly named?: boolean;
}

/** What a named length counts as, where the size of a value is limited. */
const nominal = 5;

export const floats: readonly DType[] = dtypes.filter(isFloat);
export const numbers = dtypes.filter((dtype) => dtype !== 'bool');

export type Move = (draft: Draft) => Value | readonly Value[];

/** A graph being made up. Operands are recent values where they fit, and else new inputs. */
export class Draft {
  readonly b = new Builder();
  readonly pool: Value[] = [];
  readonly style: Style;
  /** How many regions this graph is inside. */
  readonly depth: number;
  random = new Random(0);

  constructor(style: Style, depth: number) {
    this.style = style;
    this.depth = depth;
  }

  play(move: Move, seed: number): void {
    this.random = new Random(seed);
    for (const result of [move(this)].flat()) {
      if (typical(sizeOf(result.shape), nominal) <= this.maxSize()) this.pool.push(result);
    }
  }

  namedLength(): Size {
    const [a, b, z] = fuzzAxes.map(axisSize);
    return this.random.pick([
      a,
      a,
      a,
      a,
      a,
      b,
      b,
      b,
      z,
      plus(a, 1),
      times(b, 4),
      times(a, b),
      ceilDiv(a, 2),
    ]);
  }

  length(): number {
    if (this.style.named && this.random.chance(0.4)) return this.namedLength();
    if (this.style.large && this.random.chance(0.7)) return this.random.pick(largeLengths);
    return this.random.pick(this.random.chance(0.08) ? rareLengths : usualLengths);
  }

  shape(rank: number, limit = this.maxSize() / 2): number[] {
    for (;;) {
      const shape = this.random.list(rank, () => this.length());
      if (sizeOf(shape.map((length) => typical(length, nominal) || 1)) <= limit) return shape;
    }
  }

  dtype(among: readonly DType[] = dtypes): DType {
    if (among.includes(this.style.float) && this.random.chance(0.7)) return this.style.float;
    return this.random.pick(among.filter((dtype) => dtype !== 'f64' || this.style.float === 'f64'));
  }

  scalar(dtype: DType): number {
    if (isFloat(dtype) && this.random.chance(0.1)) {
      return this.random.pick([-Infinity, Infinity, NaN, -0, 0.1]);
    }
    if (dtype === 'bool') return this.random.int(0, 1);
    const whole = this.random.int(dtype[0] === 'u' ? 0 : -2, 4);
    return isFloat(dtype) && this.random.chance(0.3) ? whole / 2 : whole;
  }

  input(type: TensorType): Value {
    const input = this.b.input(type);
    this.pool.unshift(input);
    return input;
  }

  /** Some value of one of these dtypes, with a rank in the range. */
  value(among: readonly DType[] = dtypes, leastRank = 0, greatestRank = 5): Value {
    const ranked = this.pool.filter(
      ({ shape }) => shape.length >= leastRank && shape.length <= greatestRank,
    );
    const fitting = ranked.filter(({ dtype }) => among.includes(dtype));
    if (fitting.length > 0 && this.random.chance(0.92)) return this.recent(fitting);
    const dtype = this.dtype(among);
    if (ranked.length > 0 && this.random.chance(0.6))
      return this.b.cast(this.recent(ranked), dtype);
    const rank = this.random.int(leastRank, Math.max(leastRank, Math.min(greatestRank, 4)));
    return this.input({ dtype, shape: this.shape(rank) });
  }

  /** Some value of exactly this type. */
  like(dtype: DType, shape: Shape): Value {
    const { b, random } = this;
    const type = { dtype, shape };
    const equal = this.pool.filter((value) => sameType(value, type));
    if (equal.length > 0 && random.chance(0.6)) return random.pick(equal);
    if (random.chance(0.15)) return b.full(type, this.scalar(dtype));
    if (random.chance(0.1) && isFixedShape(shape) && sizeOf(shape) < 64) {
      return b.op('constant', [], { ...type, data: random.data(type) });
    }
    if (shape.length > 0 && random.chance(0.25)) {
      const axes = this.axes(shape);
      return b.broadcast(this.like(dtype, pick(shape, axes)), shape, axes);
    }
    if (shape.length > 1 && random.chance(0.15)) {
      return b.transpose(this.like(dtype, shape.toReversed()), axesOf(shape).reverse());
    }
    return this.input(type);
  }

  /** A value of this type that depends on the latest work. */
  result(type: TensorType): Value {
    const { b } = this;
    const equal = this.pool.filter((value) => sameType(value, type));
    if (equal.length > 0 && this.random.chance(0.7)) return this.recent(equal);
    const x = this.value();
    const [has, needs] = [sizeOf(x.shape), sizeOf(type.shape)];
    const cut = b.sliceAxis(b.reshape(x, [has]), 0, 0, lesser(has, needs));
    const fitted = b.pad(cut, [0], [[0, minus(needs, cut.shape[0])]], 1);
    return b.cast(b.reshape(fitted, type.shape), type.dtype);
  }

  axis({ shape }: TensorType): number {
    return this.random.int(0, shape.length - 1);
  }

  axes(shape: Shape): number[] {
    return axesOf(shape).filter(() => this.random.chance(0.5));
  }

  private maxSize(): number {
    return this.style.large ? 60_000 : 10_000;
  }

  private recent(values: readonly Value[]): Value {
    return this.random.pick(this.random.chance(0.75) ? values.slice(-2) : values);
  }
}
