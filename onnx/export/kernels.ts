import type { ElementType } from '../element-types.ts';

function operators(names: string): ReadonlySet<string> {
  return new Set(names.split(/\s+/));
}

const forEveryType = operators(`And Cast Concat Expand Flatten Gather GatherElements Identity Not Or
  Reshape Shape Slice Squeeze Transpose Unsqueeze Xor`);

const withoutF64 = operators('Acos Asin Atan Cosh Erf Sinh Tan');

const withoutF16 = operators('CumSum IsInf ScatterElements');

/** These would saturate in 32 bits, where ours wrap around, or lack a kernel for u32. */
const accumulating = operators('CumSum MatMul ReduceSum ReduceProd ScatterElements');

const orderingWithoutU32 = operators('ArgMax ArgMin ReduceMax ReduceMin TopK');

/** The type to run `op` in, so that opset 17 allows it and ONNX Runtime has a kernel for it. */
export function kernelType(op: string, type: ElementType): ElementType {
  if (forEveryType.has(op)) return type;
  switch (type) {
    case 'bool':
      return op === 'Equal' ? type : 'i32';
    case 'u32':
      return orderingWithoutU32.has(op) ? 'f64' : accumulating.has(op) ? 'i64' : type;
    case 'i32':
      return accumulating.has(op) ? 'i64' : type;
    case 'i8':
    case 'u8':
      return accumulating.has(op) ? 'i64' : 'i32';
    case 'bf16':
      return 'f32';
    case 'f16':
      return withoutF16.has(op) ? 'f32' : type;
    case 'f64':
      return withoutF64.has(op) ? 'f32' : type;
    default:
      return type;
  }
}

const fixedResults: Readonly<Record<string, ElementType>> = {
  ArgMax: 'i64',
  ArgMin: 'i64',
  Equal: 'bool',
  Greater: 'bool',
  IsNaN: 'bool',
  Less: 'bool',
  LessOrEqual: 'bool',
  Shape: 'i64',
};

/** The type of the result of `op`, where it is not that of its operands. */
export function fixedResult(op: string): ElementType | undefined {
  return fixedResults[op];
}
