import type { DType, Tensor } from '../../tracer/index.ts';

/** How the result's dtype follows from the operands'. */
export const results = {
  same: (dtype: DType): DType => dtype,
  number: (dtype: DType): DType => (dtype === 'bool' ? 'i32' : dtype),
  sum: (dtype: DType): DType => (['bool', 'i8', 'u8'].includes(dtype) ? 'i32' : dtype),
  float: (dtype: DType): DType => (dtype.includes('f') ? dtype : 'f32'),
  bits: (dtype: DType): DType => dtype,
  bool: (): DType => 'bool',
  i32: (): DType => 'i32',
};

interface Case {
  /** How it is called. The op's name is the word before the first parenthesis. */
  readonly usage: string;
  readonly meaning: string;
  /** `bits` refuses floats. */
  readonly gives: keyof typeof results;
  /** Both operands have one shape and dtype. A second result, if any, holds i32 positions. */
  readonly run: (x: Tensor, y: Tensor) => Tensor | Tensor[];
  readonly refusesBool?: boolean;
  /** Its gradient is zero, by definition and not by measurement. */
  readonly stopsGradient?: boolean;
}

export interface ElementwiseCase extends Case {
  readonly formula: (x: number, y: number) => number | boolean;
  /** For integer results, where `formula` would overflow a double or divide by zero. */
  readonly onIntegers?: (x: number, y: number) => number;
  /** The most that an f32 result may be off, in units in the last place. Exact if absent. */
  readonly ulps?: number;
  /** Which zero it gives for zeros of both signs is left open. */
  readonly eitherZero?: boolean;
}

export interface ArrayCase extends Case {
  /** The flattened results for `exampleOperands`, worked out apart from the library. */
  readonly example: readonly number[];
}

export type OpCase = ElementwiseCase | ArrayCase;

export const exampleOperands = [
  [
    [3, 1, 2],
    [0, 5, 4],
  ],
  [
    [1, 2, 0],
    [2, 1, 3],
  ],
];

export function nameOf({ usage }: OpCase): string {
  return /(\w+)\(/.exec(usage)![1];
}

export function takes(op: OpCase, dtype: DType): boolean {
  return dtype.includes('f') ? op.gives !== 'bits' : dtype !== 'bool' || !op.refusesBool;
}

export function isDifferentiable({ gives }: OpCase): boolean {
  return ['same', 'number', 'sum', 'float'].includes(gives);
}

/** An op that takes only integers gets them from these. */
export function runOnFloats(op: OpCase, x: Tensor, y: Tensor): ReturnType<OpCase['run']> {
  return takes(op, 'f32') ? op.run(x, y) : op.run(x.cast('i32'), y.cast('i32'));
}
