import { range } from '../../ir/shapes.ts';
import type { Wire } from './body.ts';
import { scalar, type Writer } from './writer.ts';

// Opset 17 has no bitwise logic and leaves division by zero undefined, so both are spelled out.

const powersOfTwo: Wire = {
  type: 'u32',
  shape: [32],
  literal: { values: range(0, 32).map((bit) => 2 ** bit) },
};

function bitsOf(w: Writer, x: Wire): Wire {
  const shifted = w.op('Div', [w.unsqueeze(w.cast(x, 'u32'), [-1]), powersOfTwo]);
  return w.cast(w.op('Mod', [shifted, 2]), 'bool');
}

export function bitwise(w: Writer, op: 'And' | 'Or' | 'Xor', x: Wire, y: Wire): Wire {
  if (x.type === 'bool') return w.op(op, [x, y]);
  const bits = w.cast(w.op(op, [bitsOf(w, x), bitsOf(w, y)]), 'u32');
  const word = w.op('ReduceSum', [w.op('Mul', [bits, powersOfTwo]), [-1]], { keepdims: 0 });
  return w.cast(word, x.type);
}

export function complement(w: Writer, x: Wire): Wire {
  if (x.type === 'bool') return w.op('Not', [x]);
  return w.op('Sub', [x.type === 'u32' ? 2 ** 32 - 1 : -1, x]);
}

export function shiftRight(w: Writer, x: Wire, by: Wire): Wire {
  return w.op('Div', [x, w.op('Gather', [powersOfTwo, w.cast(w.op('Mod', [by, 32]), 'i32')])]);
}

export interface Division {
  readonly quotient: Wire;
  readonly remainder: Wire;
}

/** Floored division, where a divisor of 0 gives 0 for both results. */
export function divide(w: Writer, x: Wire, y: Wire): Division {
  // The least i32 divided by -1 would trap.
  const [dividend, given] = [x, y].map((v) => (v.type === 'i32' ? w.cast(v, 'i64') : v));
  const byZero = w.op('Equal', [given, 0]);
  const divisor = w.op('Where', [byZero, 1, given]);
  const remainder = w.op('Mod', [dividend, divisor]);
  const signsDiffer = w.op('Xor', [w.op('Less', [x, 0]), w.op('Less', [y, 0])]);
  const overshot = w.op('And', [signsDiffer, w.cast(remainder, 'bool')]);
  const quotient = w.op('Sub', [w.op('Div', [dividend, divisor]), w.cast(overshot, divisor.type)]);
  return {
    quotient: w.cast(w.op('Where', [byZero, 0, quotient]), x.type),
    remainder: w.cast(remainder, x.type),
  };
}

/** Squares and multiplies, as `Pow` goes through floats and so does not wrap around. */
export function power(w: Writer, x: Wire, y: Wire): Wire {
  let exponent = w.cast(y, 'u32');
  let square = x;
  let result = scalar(1, x.type);
  for (let bit = 0; bit < 32; bit++) {
    const isSet = w.cast(w.op('Mod', [exponent, 2]), 'bool');
    result = w.op('Mul', [result, w.op('Where', [isSet, square, 1])]);
    square = w.op('Mul', [square, square]);
    exponent = w.op('Div', [exponent, 2]);
  }
  const isUnit = w.op('Equal', [w.op('Abs', [x]), 1]);
  const isFraction = w.op('And', [w.op('Less', [y, 0]), w.op('Not', [isUnit])]);
  return w.op('Where', [isFraction, 0, result]);
}

const rotations = [13, 15, 26, 6, 17, 29, 16, 24];
const keyParity = scalar(0x1bd11bda, 'u32');

export function threefry(w: Writer, [key0, key1, counter0, counter1]: readonly Wire[]): Wire {
  const add = (x: Wire, y: Wire | number): Wire => w.op('Add', [x, y]);
  const xor = (x: Wire, y: Wire): Wire => bitwise(w, 'Xor', x, y);
  const rotate = (x: Wire, by: number): Wire =>
    add(w.op('Mul', [x, 2 ** by]), w.op('Div', [x, 2 ** (32 - by)]));

  const keys = [key0, key1, xor(xor(key0, key1), keyParity)];
  let [left, right] = [add(counter0, key0), add(counter1, key1)];
  for (let round = 1; round <= 20; round++) {
    left = add(left, right);
    right = xor(rotate(right, rotations[(round - 1) % 8]), left);
    if (round % 4 !== 0) continue;
    const injection = round / 4;
    left = add(left, keys[injection % 3]);
    right = add(add(right, keys[(injection + 1) % 3]), injection);
  }
  return xor(left, right);
}
