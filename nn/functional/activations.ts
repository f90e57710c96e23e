import { customVjp, type Tensor, where } from '../../tracer/index.ts';
import { demandEqual, emit, modulo } from '../../tracer/internal.ts';
import { checkNumbers } from '../arguments.ts';
import { axisOf, checkTensor, misfit } from '../misfit.ts';
import { asFloats, widenedComposite } from './precision.ts';

export type Activation = (x: Tensor) => Tensor;

// Kinks are written with `where`, so that the side whose gradient holds there is PyTorch's.
// A branch that `where` drops must stay finite, as its gradient is multiplied by zero.

function recorded(name: string, params: Record<string, number>, x: Tensor, f: Activation): Tensor {
  checkNumbers(name, params);
  return widenedComposite(name, params, [x], f);
}

/** `max(x, 0)`. */
export function relu(x: Tensor): Tensor {
  checkTensor('relu', x);
  return emit('relu', [x], (b, [value]) => b.map('relu', value));
}

/** `1 / (1 + exp(-x))`. */
export function sigmoid(x: Tensor): Tensor {
  return emit('sigmoid', asFloats('sigmoid', [x]), (b, [value]) => b.map('sigmoid', value));
}

/** The hyperbolic tangent. */
export function tanh(x: Tensor): Tensor {
  checkTensor('tanh', x);
  return x.tanh();
}

/** `x` where it is positive, else `slope * x`. */
export function leakyRelu(x: Tensor, slope = 0.01): Tensor {
  return recorded('leakyRelu', { slope }, x, (x) => where(x.gt(0), x, x.mul(slope)));
}

/** Unlike `clip`, it has no gradient at the bounds. */
function saturate(x: Tensor, min: number, max: number): Tensor {
  return where(x.le(min), min, where(x.ge(max), max, x));
}

/** `x` held between 0 and 6. */
export function relu6(x: Tensor): Tensor {
  return recorded('relu6', {}, x, (x) => saturate(x, 0, 6));
}

/** `x` held between `min` and `max`. */
export function hardTanh(x: Tensor, min = -1, max = 1): Tensor {
  return recorded('hardTanh', { min, max }, x, (x) => saturate(x, min, max));
}

/** `x / 6 + 1 / 2`, held between 0 and 1. */
export function hardSigmoid(x: Tensor): Tensor {
  return recorded('hardSigmoid', {}, x, (x) => saturate(x, -3, 3).add(3).div(6));
}

/** `x * hardSigmoid(x)`. */
export function hardSwish(x: Tensor): Tensor {
  return recorded('hardSwish', {}, x, (x) =>
    where(x.lt(-3), 0, x.mul(where(x.gt(3), 1, x.add(3).div(6)))),
  );
}

function exponentialBelowZero(x: Tensor, alpha: number, width: number): Tensor {
  const positive = x.gt(0);
  return where(positive, x, where(positive, 0, x).div(width).expm1().mul(alpha));
}

/** `x` where it is positive, else `alpha * (exp(x) - 1)`. */
export function elu(x: Tensor, alpha = 1): Tensor {
  return recorded('elu', { alpha }, x, (x) => exponentialBelowZero(x, alpha, 1));
}

/** `x` where it is positive, else `alpha * (exp(x / alpha) - 1)`. */
export function celu(x: Tensor, alpha = 1): Tensor {
  return recorded('celu', { alpha }, x, (x) => exponentialBelowZero(x, alpha, alpha));
}

export const seluAlpha = 1.6732632423543772;
export const seluScale = 1.0507009873554805;

/** The scaled `elu` that keeps a mean of 0 and a variance of 1. */
export function selu(x: Tensor): Tensor {
  return recorded('selu', {}, x, (x) => exponentialBelowZero(x, seluAlpha, 1).mul(seluScale));
}

/** An elementwise function whose backward pass needs only its input. */
function withSlope(f: Activation, slope: Activation): Activation {
  return (x) => customVjp(f, (g, [input]) => [g.mul(slope(input))])(x);
}

// (1 + tanh(u)) / 2 is sigmoid(2u), so these are twice the usual coefficients.
const geluLinear = 2 * Math.sqrt(2 / Math.PI);
const geluCubic = geluLinear * 0.044715;

/** Both forms of gelu are flat beyond this, and powers of a larger value could overflow. */
function unsaturated(x: Tensor): Tensor {
  return x.clip(-40, 40);
}

function geluGate(x: Tensor): Tensor {
  return sigmoid(x.square().mul(geluCubic).add(geluLinear).mul(x));
}

const tanhGelu = withSlope(
  (x) => x.mul(geluGate(unsaturated(x))),
  (input) => {
    const x = unsaturated(input);
    const gate = geluGate(x);
    const steepness = x
      .square()
      .mul(3 * geluCubic)
      .add(geluLinear);
    return gate.add(x.mul(steepness).mul(gate.sub(gate.square())));
  },
);

/** The Gaussian error linear unit, in its tanh form. */
export function gelu(x: Tensor): Tensor {
  return recorded('gelu', {}, x, tanhGelu);
}

function normalCdf(x: Tensor): Tensor {
  return x.mul(Math.SQRT1_2).erf().add(1).mul(0.5);
}

const exactGelu = withSlope(
  (x) => x.mul(normalCdf(x)),
  (input) => {
    const x = unsaturated(input);
    const density = x
      .square()
      .mul(-0.5)
      .exp()
      .mul(1 / Math.sqrt(2 * Math.PI));
    return normalCdf(input).add(x.mul(density));
  },
);

/** The Gaussian error linear unit, exactly: PyTorch's default. */
export function geluErf(x: Tensor): Tensor {
  return recorded('geluErf', {}, x, exactGelu);
}

/** `|x|` with a slope of -1 at 0, so that a smooth function built on it has true derivatives. */
function magnitude(x: Tensor): Tensor {
  return where(x.gt(0), x, x.neg());
}

const logOnePlusExp = withSlope(
  (x) => where(x.gt(0), x, 0).add(magnitude(x).neg().exp().log1p()),
  sigmoid,
);

/** `log(1 + exp(x))`. */
export function softplus(x: Tensor): Tensor {
  return recorded('softplus', {}, x, logOnePlusExp);
}

/** `log(sigmoid(x))`. */
export function logSigmoid(x: Tensor): Tensor {
  return recorded('logSigmoid', {}, x, (x) => logOnePlusExp(x.neg()).neg());
}

/** `x * sigmoid(x)`, also known as SiLU. */
export function swish(x: Tensor): Tensor {
  return recorded('swish', {}, x, (x) => x.mul(sigmoid(x)));
}

/** `x * tanh(softplus(x))`. */
export function mish(x: Tensor): Tensor {
  return recorded('mish', {}, x, (x) => x.mul(logOnePlusExp(x).tanh()));
}

/** `x / (1 + |x|)`. */
export function softsign(x: Tensor): Tensor {
  return recorded('softsign', {}, x, (x) => x.div(x.abs().add(1)));
}

/** `x` moved towards 0 by `lambda`, and 0 within that distance. */
export function softShrink(x: Tensor, lambda = 0.5): Tensor {
  return recorded('softShrink', { lambda }, x, (x) =>
    where(x.abs().le(lambda), 0, x.sub(x.sign().mul(lambda))),
  );
}

/** `x - tanh(x)`. */
export function tanhShrink(x: Tensor): Tensor {
  return recorded('tanhShrink', {}, x, (x) => x.sub(x.tanh()));
}

/** `x * tanh(x)`. */
export function lisht(x: Tensor): Tensor {
  return recorded('lisht', {}, x, (x) => x.mul(x.tanh()));
}

/** `log(cosh(x))`. */
export function logCosh(x: Tensor): Tensor {
  return recorded('logCosh', {}, x, (x) => {
    const size = magnitude(x);
    return size.add(size.mul(-2).expm1().mul(0.5).log1p());
  });
}

/** The gated linear unit: the first half of `axis` times the sigmoid of the second half. */
export function glu(x: Tensor, axis = -1): Tensor {
  const along = axisOf('glu', x, axis);
  demandEqual(modulo(x.shape[along], 2), 0, () =>
    misfit('glu', x, `axis ${axis} must have an even length`),
  );
  return recorded('glu', { axis: along }, x, (x) => {
    const [value, gate] = x.split(2, along);
    return value.mul(sigmoid(gate));
  });
}
