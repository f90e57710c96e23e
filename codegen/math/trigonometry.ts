import type { KernelBuilder } from '../kernel/builder.ts';
import type { Operand } from '../kernel/ir.ts';
import { asinTail, atanTail, cosTail, sinTail } from './coefficients.ts';
import {
  flipSign,
  hasSignBit,
  isFinite,
  keepNaN,
  like,
  magnitudeBits,
  multiplyAdd,
  oddSeries,
  oneBits,
  polynomial,
} from './float.ts';
import { reduceToQuadrant } from './quadrant.ts';

export function sin(k: KernelBuilder, x: Operand): Operand {
  const { quadrant, angle } = reduceToQuadrant(k, x);
  return k.select(isFinite(k, x), flipSign(k, sineIn(k, quadrant, angle), x), NaN);
}

export function cos(k: KernelBuilder, x: Operand): Operand {
  const { quadrant, angle } = reduceToQuadrant(k, x);
  return k.select(isFinite(k, x), sineIn(k, k.add(quadrant, 1), angle), NaN);
}

export function tan(k: KernelBuilder, x: Operand): Operand {
  return k.div(sin(k, x), cos(k, x));
}

export function asin(k: KernelBuilder, x: Operand): Operand {
  const { isNear, angle } = smallArcsine(k, x);
  const size = k.select(isNear, angle, multiplyAdd(k, angle, -2, Math.PI / 2));
  return withinOne(k, x, flipSign(k, size, x));
}

export function acos(k: KernelBuilder, x: Operand): Operand {
  const { isNear, angle } = smallArcsine(k, x);
  const signed = flipSign(k, angle, x);
  const far = multiplyAdd(k, signed, 2, k.select(hasSignBit(k, x), like(x, Math.PI), 0));
  return withinOne(k, x, k.select(isNear, k.sub(Math.PI / 2, signed), far));
}

export function atan(k: KernelBuilder, x: Operand): Operand {
  return keepNaN(k, x, flipSign(k, firstQuadrantAngle(k, x, like(x, 1)), x));
}

export function atan2(k: KernelBuilder, y: Operand, x: Operand): Operand {
  const angle = firstQuadrantAngle(k, y, x);
  const upper = k.select(hasSignBit(k, x), k.sub(Math.PI, angle), angle);
  return keepNaN(k, x, keepNaN(k, y, flipSign(k, upper, y)));
}

/** sin(quadrant × π / 2 + angle). */
function sineIn(k: KernelBuilder, quadrant: Operand, angle: Operand): Operand {
  const square = k.mul(angle, angle);
  const cosine = multiplyAdd(k, square, polynomial(k, square, cosTail), 1);
  const isEven = k.compare('eq', k.op('and', quadrant, 1), 0);
  const unsigned = k.select(isEven, oddSeries(k, angle, sinTail), cosine);
  return flipSign(k, unsigned, k.shift('shiftLeft', quadrant, 30));
}

/** asin |x| where |x| is near 0, and elsewhere half of acos |x|. */
function smallArcsine(k: KernelBuilder, x: Operand): { isNear: Operand; angle: Operand } {
  const size = k.op('abs', x);
  const isNear = k.compare('le', size, 0.5);
  const sine = k.select(isNear, size, k.op('sqrt', multiplyAdd(k, size, -0.5, 0.5)));
  return { isNear, angle: oddSeries(k, sine, asinTail) };
}

function withinOne(k: KernelBuilder, x: Operand, result: Operand): Operand {
  return k.select(k.compare('le', magnitudeBits(k, x), oneBits), result, NaN);
}

/** The angle of the point (|x|, |y|). */
function firstQuadrantAngle(k: KernelBuilder, y: Operand, x: Operand): Operand {
  const [rise, run] = [y, x].map((side) => magnitudeBits(k, side));
  const [shorter, longer] = [k.op('min', rise, run), k.op('max', rise, run)];
  const ratio = k.div(k.bitcast(shorter, 'f32'), k.bitcast(longer, 'f32'));
  // Two zeros, or two infinities, have no ratio.
  const diagonal = k.select(k.compare('eq', rise, run), 1, ratio);
  const angle = oddSeries(k, k.select(k.compare('eq', shorter, 0), 0, diagonal), atanTail);
  return k.select(k.compare('lt', run, rise), k.sub(Math.PI / 2, angle), angle);
}
