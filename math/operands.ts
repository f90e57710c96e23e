import { ShapeError, type Tensor } from '../tracer/index.ts';
import { describe, emit, formatType, isTensor, locate } from '../tracer/internal.ts';

export function misshapen(name: string, wanted: string, ...given: Tensor[]): Error {
  return locate(
    new ShapeError(`${name}: takes ${wanted}, not ${given.map(formatType).join(' and ')}.`),
  );
}

/** In f64 if any of them is, and otherwise in f32. */
export function asReals(name: string, ...operands: Tensor[]): Tensor[] {
  const odd = operands.findIndex((operand) => !isTensor(operand));
  if (odd >= 0)
    throw new TypeError(`${name}: expected a tensor, but got ${describe(operands[odd])}.`);
  const dtype = operands.some((operand) => operand.dtype === 'f64') ? 'f64' : 'f32';
  return operands.map((operand) => operand.cast(dtype));
}

/** The gap between 1 and the next number. */
export function epsilonOf({ dtype }: Tensor): number {
  return dtype === 'f64' ? 2 ** -52 : 2 ** -23;
}

/** Keeps a transposition a copy of its own. Fused with masks or gathers, it goes an element at a time. */
export function stored(x: Tensor): Tensor {
  return emit('transpose', [x], (b, operands) => b.op('barrier', operands, {}));
}
