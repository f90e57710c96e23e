import { type DType, isNarrow } from '../../ir/dtypes.ts';
import type { ElementwiseOp } from '../../ir/elementwise.ts';
import type { Value } from '../../ir/graph.ts';
import { isStandIn } from '../../ir/sizes/polynomial.ts';
import type { Cell } from '../cell.ts';
import { checkDType } from '../ops/arguments.ts';
import { shift } from '../ops/bits.ts';
import { clip, map, rsqrt } from '../ops/elementwise.ts';
import { digamma, lgamma } from '../ops/gamma.ts';
import type { Build } from '../tracing/apply.ts';
import { TensorBase } from './base.ts';
import { operandCells } from './operands.ts';

type Other<Result> = Result | number | boolean;

/** The ops of a tensor that take each element on its own. `Result` is `Tensor`. */
export abstract class Elementwise<Result extends TensorBase> extends TensorBase {
  /** The negative of each element. */
  neg(): Result {
    return this.map('neg');
  }

  /** The magnitude of each element. */
  abs(): Result {
    return this.map('abs');
  }

  /** -1, 0 or 1, and NaN for NaN. */
  sign(): Result {
    return this.map('sign');
  }

  /** Rounds down. */
  floor(): Result {
    return this.map('floor');
  }

  /** Rounds up. */
  ceil(): Result {
    return this.map('ceil');
  }

  /** Rounds to the nearest whole number, and halves to even. */
  round(): Result {
    return this.map('round');
  }

  /** The square root. */
  sqrt(): Result {
    return this.map('sqrt');
  }

  /** e to the power of each element. */
  exp(): Result {
    return this.map('exp');
  }

  /** `exp(x) - 1`, accurate near 0. */
  expm1(): Result {
    return this.map('expm1');
  }

  /** The natural logarithm. */
  log(): Result {
    return this.map('log');
  }

  /** `log(1 + x)`, accurate near 0. */
  log1p(): Result {
    return this.map('log1p');
  }

  /** The sine, of radians. */
  sin(): Result {
    return this.map('sin');
  }

  /** The cosine, of radians. */
  cos(): Result {
    return this.map('cos');
  }

  /** The tangent, of radians. */
  tan(): Result {
    return this.map('tan');
  }

  /** The inverse sine. */
  asin(): Result {
    return this.map('asin');
  }

  /** The inverse cosine. */
  acos(): Result {
    return this.map('acos');
  }

  /** The inverse tangent. */
  atan(): Result {
    return this.map('atan');
  }

  /** The hyperbolic sine. */
  sinh(): Result {
    return this.map('sinh');
  }

  /** The hyperbolic cosine. */
  cosh(): Result {
    return this.map('cosh');
  }

  /** The hyperbolic tangent. */
  tanh(): Result {
    return this.map('tanh');
  }

  /** The error function. */
  erf(): Result {
    return this.map('erf');
  }

  /** The logarithm of the gamma function's size. */
  lgamma(): Result {
    return this.op('lgamma', (b, [x]) => lgamma(b, x));
  }

  /** The derivative of `lgamma`. */
  digamma(): Result {
    return this.op('digamma', (b, [x]) => digamma(b, x));
  }

  /** True where an element is NaN. */
  isNaN(): Result {
    return this.map('isNaN');
  }

  /** True where an element is neither NaN nor infinite. */
  isFinite(): Result {
    return this.map('isFinite');
  }

  /** Logical on bool, and bitwise on integers. */
  not(): Result {
    return this.map('not');
  }

  /** Each element times itself. */
  square(): Result {
    return this.op('square', (b, [x]) => map(b, 'mul', [x, x]));
  }

  /** One over the square root. */
  rsqrt(): Result {
    return this.op('rsqrt', (b, [x]) => rsqrt(b, x));
  }

  /** Converts to another dtype. Floats become integers by truncating and saturating, with NaN as 0. */
  cast(dtype: DType): Result {
    return this.op('cast', (b, [x]) => b.cast(x, checkDType('cast', dtype)));
  }

  /** The sum. */
  add(other: Other<Result>): Result {
    return this.arithmetic('add', other);
  }

  /** The difference. */
  sub(other: Other<Result>): Result {
    return this.arithmetic('sub', other);
  }

  /** The elementwise product. */
  mul(other: Other<Result>): Result {
    return this.arithmetic('mul', other);
  }

  /** The quotient. Integers divide as f32; see `floorDiv`. */
  div(other: Other<Result>): Result {
    return this.arithmetic('div', other);
  }

  /** Each element to a power. */
  pow(other: Other<Result>): Result {
    return other === 2 && this.dtype !== 'bool' ? this.square() : this.arithmetic('pow', other);
  }

  /** The remainder, with the divisor's sign. An integer's by 0 is 0. */
  mod(other: Other<Result>): Result {
    return this.arithmetic('mod', other);
  }

  /** The quotient, rounded down. An integer's by 0 is 0. */
  floorDiv(other: Other<Result>): Result {
    return this.arithmetic('floorDiv', other);
  }

  /** The greater of the two. NaN comes through. */
  maximum(other: Other<Result>): Result {
    return this.arithmetic('maximum', other);
  }

  /** The lesser of the two. NaN comes through. */
  minimum(other: Other<Result>): Result {
    return this.arithmetic('minimum', other);
  }

  /** The angle of the point whose y is this and whose x is `other`. */
  atan2(other: Other<Result>): Result {
    return this.arithmetic('atan2', other);
  }

  /** True where equal. */
  eq(other: Other<Result>): Result {
    return this.map('eq', other);
  }

  /** True where not equal. */
  ne(other: Other<Result>): Result {
    return this.map('ne', other);
  }

  /** True where less. */
  lt(other: Other<Result>): Result {
    return this.map('lt', other);
  }

  /** True where less or equal. */
  le(other: Other<Result>): Result {
    return this.map('le', other);
  }

  /** True where greater. */
  gt(other: Other<Result>): Result {
    return this.op('gt', (b, [x, y]) => map(b, 'lt', [y, x]), operandCells('gt', [this, other]));
  }

  /** True where greater or equal. */
  ge(other: Other<Result>): Result {
    return this.op('ge', (b, [x, y]) => map(b, 'le', [y, x]), operandCells('ge', [this, other]));
  }

  /** Logical on bool, and bitwise on integers. */
  and(other: Other<Result>): Result {
    return this.map('and', other);
  }

  /** Logical on bool, and bitwise on integers. */
  or(other: Other<Result>): Result {
    return this.map('or', other);
  }

  /** Logical on bool, and bitwise on integers. */
  xor(other: Other<Result>): Result {
    return this.map('xor', other);
  }

  /** NumPy's name for `and`. */
  bitAnd(other: Other<Result>): Result {
    return this.and(other);
  }

  /** NumPy's name for `or`. */
  bitOr(other: Other<Result>): Result {
    return this.or(other);
  }

  /** NumPy's name for `xor`. */
  bitXor(other: Other<Result>): Result {
    return this.xor(other);
  }

  /** Moves the bits of integers up. A count past their width gives 0. */
  shiftLeft(count: Other<Result>): Result {
    return this.op(
      'shiftLeft',
      (b, values) => shift(b, values, 'left'),
      operandCells('shiftLeft', [this, count]),
    );
  }

  /** Moves the bits of integers down, and keeps their sign. */
  shiftRight(count: Other<Result>): Result {
    return this.op(
      'shiftRight',
      (b, values) => shift(b, values, 'right'),
      operandCells('shiftRight', [this, count]),
    );
  }

  /** Limits elements to a range. Either bound may be null. */
  clip(low?: Other<Result> | null, high?: Other<Result> | null): Result {
    const sides = (['low', 'high'] as const).filter((side) => ({ low, high })[side] != null);
    const cells = operandCells('clip', [this, ...[low, high].filter((bound) => bound != null)]);
    return this.op('clip', (b, values) => clip(b, values, sides), cells);
  }

  /** @internal */
  protected abstract op(name: string, build: Build<Value>, operands?: readonly Cell[]): Result;

  private map(op: ElementwiseOp, ...others: Other<Result>[]): Result {
    return this.op(op, (b, values) => map(b, op, values), operandCells(op, [this, ...others]));
  }

  /** Beside f16 a number keeps f32's range, so that a loss scale or an epsilon survives. */
  private arithmetic(op: ElementwiseOp, other: Other<Result>): Result {
    const staysNarrow = isNarrow(this.dtype) && (typeof other === 'number' || isStandIn(other));
    const build: Build<Value> = (b, values) =>
      staysNarrow ? b.cast(map(b, op, values), this.dtype) : map(b, op, values);
    return this.op(op, build, operandCells(op, [this, other], true));
  }
}
