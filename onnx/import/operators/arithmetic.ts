import { isFloat } from '../../../ir/dtypes.ts';
import { onesLike, where, type Tensor } from '../../../tracer/index.ts';

import type { Operator, Operators } from '../call.ts';

export function unary(f: (x: Tensor) => Tensor): Operator {
  return (node) => f(node.x);
}

function binary(f: (x: Tensor, y: Tensor) => Tensor): Operator {
  return (node) => f(...(node.inputs(2) as [Tensor, Tensor]));
}

function variadic(f: (x: Tensor, y: Tensor) => Tensor): Operator {
  return (node) => node.inputs().reduce((x, y) => f(x, y));
}

/** Applies a formula of floats in at least f32, and gives the result the dtype of `x`. */
export function inFloats(x: Tensor, f: (x: Tensor) => Tensor): Tensor {
  return f(x.dtype === 'f64' ? x : x.cast('f32')).cast(x.dtype);
}

/** ONNX divides integers as C does, toward zero. */
export function divide(x: Tensor, y: Tensor | number): Tensor {
  if (isFloat(x.dtype)) return x.div(y);
  const floored = x.floorDiv(y);
  return where(floored.lt(0).and(x.mod(y).ne(0)), floored.add(1), floored);
}

/** The remainder with the dividend's sign. */
function fmod(x: Tensor, y: Tensor): Tensor {
  if (!isFloat(x.dtype)) return x.sub(divide(x, y).mul(y));
  const magnitude = x.abs().mod(y.abs());
  return where(x.lt(0), magnitude.neg(), magnitude);
}

/** The result has the base's dtype, whatever the exponent's. */
function power(x: Tensor, y: Tensor): Tensor {
  if (isFloat(x.dtype))
    return isFloat(y.dtype) ? x.pow(y).cast(x.dtype) : inFloats(x, (base) => base.pow(y));
  const exact = x.pow(y.cast(x.dtype));
  // A float power that is a hair too small would be truncated to the integer below.
  return isFloat(y.dtype)
    ? where(
        y.floor().eq(y),
        exact,
        inFloats(x, (base) => base.pow(y)),
      )
    : exact;
}

function asinh(x: Tensor): Tensor {
  const sign = where(x.lt(0), -1, 1).cast(x.dtype);
  const size = x.mul(sign);
  // Beyond this the square would overflow before long, and adding 1 to it changes nothing.
  const far = 1e9;
  const near = size.minimum(far);
  const exact = near.add(near.square().div(near.square().add(1).sqrt().add(1))).log1p();
  return where(size.gt(far), size.maximum(far).log().add(Math.LN2), exact).mul(sign);
}

function acosh(x: Tensor): Tensor {
  const excess = x.sub(1);
  return excess.add(excess.sqrt().mul(x.add(1).sqrt())).log1p();
}

function atanh(x: Tensor): Tensor {
  return x.log1p().sub(x.neg().log1p()).mul(0.5);
}

export const arithmetic: Operators = {
  Abs: unary((x) => x.abs()),
  Acos: unary((x) => x.acos()),
  Acosh: unary((x) => inFloats(x, acosh)),
  Asin: unary((x) => x.asin()),
  Asinh: unary((x) => inFloats(x, asinh)),
  Atan: unary((x) => x.atan()),
  Atanh: unary((x) => inFloats(x, atanh)),
  Ceil: unary((x) => x.ceil()),
  Cos: unary((x) => x.cos()),
  Cosh: unary((x) => x.cosh()),
  Erf: unary((x) => x.erf().cast(x.dtype)),
  Exp: unary((x) => x.exp()),
  Floor: unary((x) => x.floor()),
  Identity: (node) => node.value(0),
  BitwiseNot: unary((x) => x.not()),
  IsNaN: unary((x) => x.isNaN()),
  Log: unary((x) => x.log()),
  Neg: unary((x) => x.neg()),
  Not: unary((x) => x.not()),
  Reciprocal: unary((x) => onesLike(x).div(x)),
  Round: unary((x) => x.round()),
  Sign: unary((x) => x.sign()),
  Sin: unary((x) => x.sin()),
  Sinh: unary((x) => x.sinh()),
  Sqrt: unary((x) => x.sqrt()),
  Tan: unary((x) => x.tan()),
  Tanh: unary((x) => x.tanh()),

  Add: binary((x, y) => x.add(y)),
  And: binary((x, y) => x.and(y)),
  BitShift: (node) =>
    node.x[node.choice('direction', ['LEFT', 'RIGHT']) === 'LEFT' ? 'shiftLeft' : 'shiftRight'](
      node.input(1),
    ),
  BitwiseAnd: binary((x, y) => x.bitAnd(y)),
  BitwiseOr: binary((x, y) => x.bitOr(y)),
  BitwiseXor: binary((x, y) => x.bitXor(y)),
  Div: binary(divide),
  Equal: binary((x, y) => x.eq(y)),
  Greater: binary((x, y) => x.gt(y)),
  GreaterOrEqual: binary((x, y) => x.ge(y)),
  Less: binary((x, y) => x.lt(y)),
  LessOrEqual: binary((x, y) => x.le(y)),
  Mod: (node) => binary(node.flag('fmod') ? fmod : (x, y) => x.mod(y))(node),
  Mul: binary((x, y) => x.mul(y)),
  Or: binary((x, y) => x.or(y)),
  Pow: binary(power),
  Sub: binary((x, y) => x.sub(y)),
  Xor: binary((x, y) => x.xor(y)),

  Max: variadic((x, y) => x.maximum(y)),
  Min: variadic((x, y) => x.minimum(y)),
  Sum: variadic((x, y) => x.add(y)),
  Mean: (node) => {
    const terms = node.inputs();
    return terms.reduce((sum, term) => sum.add(term)).div(terms.length);
  },

  Cast: (node) => node.x.cast(node.dtype('to')),
  CastLike: binary((x, like) => x.cast(like.dtype)),
  Clip: (node) => {
    const [low, high] = ['min', 'max'].map(
      (name, i) => node.numbers(name)?.[0] ?? node.optional(i + 1)?.reshape([]),
    );
    if (low !== undefined && high !== undefined) return node.x.clip(low, high);
    return low !== undefined
      ? node.x.maximum(low)
      : high !== undefined
        ? node.x.minimum(high)
        : node.x;
  },
  IsInf: (node) => {
    const wanted = where(
      node.x.gt(0),
      Number(node.flag('detect_positive', true)),
      Number(node.flag('detect_negative', true)),
    );
    return node.x.isFinite().or(node.x.isNaN()).not().and(wanted.cast('bool'));
  },
  Where: (node) => where(...(node.inputs(3) as [Tensor, Tensor, Tensor])),
};
