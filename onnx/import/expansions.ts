// Operators that are several others in one. Taken apart, their weights can be packed, and a size that
// depends on data is a value like any other.
import { typeCodes } from '../element-types.ts';
import { type Attribute, numberIn, type OnnxNode } from './description.ts';

type Numbers = Readonly<Record<string, number>>;

/** Writes the nodes that stand for one. */
class Parts {
  readonly nodes: OnnxNode[] = [];
  readonly whole: OnnxNode;
  private readonly fresh: (name: string) => string;

  constructor(whole: OnnxNode, fresh: (name: string) => string) {
    this.whole = whole;
    this.fresh = fresh;
  }

  /** Each has the attributes of the whole, and those given. */
  several(
    count: number,
    op: string,
    inputs: readonly (string | undefined)[],
    given: Numbers = {},
  ): string[] {
    const {
      name,
      outputs: [first],
      origin = this.whole,
    } = this.whole;
    const own = Object.entries(given).map(([key, value]): [string, Attribute] => [
      key,
      { kind: 'numbers', value: [value] },
    ]);
    const outputs = Array.from({ length: count }, () => this.fresh(`${first}/${op}`));
    const attributes = new Map([...this.whole.attributes, ...own]);
    this.nodes.push({
      op,
      name,
      inputs: inputs.map((each) => each ?? ''),
      outputs,
      attributes,
      origin,
    });
    return outputs;
  }

  one(op: string, inputs: readonly (string | undefined)[], given?: Numbers): string {
    return this.several(1, op, inputs, given)[0];
  }

  floats(operands: readonly string[], axis = 0): string {
    return this.one('DequantizeLinear', operands, { axis, output_dtype: typeCodes.f32 });
  }

  integers(x: string, parameters: readonly string[]): string {
    return parameters[0] ? this.one('QuantizeLinear', [x, ...parameters], { axis: -1 }) : x;
  }

  plus(x: string, addend: string | undefined): string {
    return addend ? this.one('Add', [x, addend]) : x;
  }

  /** The nodes, with `results` under the names that the whole gave its outputs. */
  giving(results: readonly string[]): OnnxNode[] {
    const names = new Map(results.map((result, i) => [result, this.whole.outputs[i] || result]));
    return this.nodes.map((node) => ({
      ...node,
      outputs: node.outputs.map((name) => names.get(name) ?? name),
    }));
  }
}

type Expansion = (parts: Parts, inputs: readonly string[]) => string | string[];

/** A padded form gives how many results count, and then as many as there could be. */
function counted(axesOf: (axis: number) => number[]): Expansion {
  return (p, inputs) => {
    const { op } = p.whole;
    const axes = axesOf(numberIn(p.whole, 'axis') ?? 0);
    const [count, ...padded] = p.several(1 + axes.length, `tracefuse.Padded${op}`, inputs);
    return padded.map((x, i) =>
      Number.isNaN(axes[i]) ? x : p.one('tracefuse.Leading', [x, count], { axis: axes[i] }),
    );
  };
}

/** `count` quantised operands, each with its scale and zero, and then those of the result. */
function inFloats(op: string, count: number): Expansion {
  return (p, inputs) => {
    const operands = Array.from({ length: count }, (_, i) =>
      p.floats(inputs.slice(3 * i, 3 * i + 3)),
    );
    return p.integers(p.one(op, operands), inputs.slice(3 * count));
  };
}

function pooled(op: string): Expansion {
  return (p, inputs) => {
    const turned = (x: string, to: number): string => p.one('tracefuse.MoveChannels', [x], { to });
    return p.integers(
      turned(p.one(op, [turned(p.floats(inputs.slice(0, 3)), 1)]), -1),
      inputs.slice(3),
    );
  };
}

function biasOf(p: Parts, bias: string | undefined, scales: readonly string[]): string | undefined {
  return bias && p.floats([bias, p.one('Mul', scales)], -1);
}

/** The scale comes last, so that the product is one of integers. */
function scaledProduct(
  p: Parts,
  [x, scale, zero]: readonly string[],
  weight: readonly string[],
): string {
  return p.one('Mul', [
    p.one('MatMul', [p.floats([x, '', zero], -2), p.floats(weight, -1)]),
    scale,
  ]);
}

function projectedAttention(
  p: Parts,
  x: string,
  weight: string,
  bias: string,
  rest: readonly string[],
): string[] {
  return p.several(p.whole.outputs.length, 'tracefuse.ProjectedAttention', [
    p.plus(p.one('MatMul', [x, weight]), bias),
    ...rest,
  ]);
}

/** A product on integers, whose readers only want it as floats. */
export const asFloats: Readonly<Record<string, Expansion>> = {
  MatMulInteger: (p, [a, b, aZero, bZero]) =>
    p.one('MatMul', [p.floats([a, '', aZero], -2), p.floats([b, '', bZero], -1)]),
  ConvInteger: (p, [x, w, xZero, wZero]) =>
    p.one('Conv', [p.floats([x, '', xZero]), p.floats([w, '', wZero])]),
};

export const expansions: Readonly<Record<string, Expansion>> = {
  Compress: counted((axis) => [axis]),
  NonMaxSuppression: counted(() => [0]),
  NonZero: counted(() => [1]),
  Unique: counted((axis) => [axis, 0, NaN, 0]),

  QLinearMatMul: (p, inputs) =>
    p.integers(
      p.one('MatMul', [p.floats(inputs.slice(0, 3), -2), p.floats(inputs.slice(3, 6), -1)]),
      inputs.slice(6),
    ),
  QLinearConv: (p, inputs) => {
    const operands = [
      p.floats(inputs.slice(0, 3)),
      p.floats(inputs.slice(3, 6)),
      biasOf(p, inputs[8], [inputs[1], inputs[4]]),
    ];
    return p.integers(p.one('Conv', operands), inputs.slice(6, 8));
  },

  'com.microsoft.QGemm': (p, inputs) => {
    const isTurned = numberIn(p.whole, 'transB');
    const alpha = numberIn(p.whole, 'alpha') ?? 1;
    const operands = [
      p.floats(inputs.slice(0, 3)),
      p.floats(inputs.slice(3, 6), isTurned ? 0 : 1),
      biasOf(p, inputs[6], [inputs[1], inputs[4]]),
    ];
    return p.integers(p.one('Gemm', operands, { beta: alpha }), inputs.slice(7));
  },
  'com.microsoft.QLinearAdd': inFloats('Add', 2),
  'com.microsoft.QLinearMul': inFloats('Mul', 2),
  'com.microsoft.QLinearLeakyRelu': inFloats('LeakyRelu', 1),
  'com.microsoft.QLinearSigmoid': inFloats('Sigmoid', 1),
  'com.microsoft.QLinearSoftmax': inFloats('Softmax', 1),
  'com.microsoft.QLinearAveragePool': pooled('AveragePool'),
  'com.microsoft.QLinearGlobalAveragePool': pooled('GlobalAveragePool'),
  'com.microsoft.QLinearConcat': (p, [scale, zero, ...rest]) =>
    p.integers(
      p.one(
        'Concat',
        rest.flatMap((_, i) => (i % 3 === 0 ? p.floats(rest.slice(i, i + 3)) : [])),
      ),
      [scale, zero],
    ),
  'com.microsoft.QLinearWhere': (p, [condition, ...rest]) =>
    p.integers(
      p.one('Where', [condition, p.floats(rest.slice(0, 3)), p.floats(rest.slice(3, 6))]),
      rest.slice(6),
    ),

  'com.microsoft.DynamicQuantizeMatMul': (p, [a, b, scale, zero, bias]) =>
    p.plus(scaledProduct(p, p.several(3, 'DynamicQuantizeLinear', [a]), [b, scale, zero]), bias),
  'com.microsoft.MatMulIntegerToFloat': (p, [a, b, aScale, bScale, aZero, bZero, bias]) =>
    p.one('CastLike', [
      p.plus(scaledProduct(p, [a, aScale, aZero], [b, bScale, bZero]), bias),
      aScale,
    ]),
  'com.microsoft.MatMulNBits': (p, [a, b, scales, zeros, groups, bias]) =>
    p.plus(p.one('MatMul', [a, p.one('tracefuse.FromBlocks', [b, scales, zeros, groups])]), bias),

  'com.microsoft.Attention': (p, [x, weight, bias, ...rest]) =>
    projectedAttention(p, x, weight, bias, rest),
  'com.microsoft.QAttention': (p, [x, weight, bias, xScale, scale, mask, xZero, zero, past]) =>
    projectedAttention(p, p.floats([x, xScale, xZero]), p.floats([weight, scale, zero], -1), bias, [
      mask,
      past,
    ]),
  'com.microsoft.QEmbedLayerNormalization': (p, inputs) => {
    const tables = [2, 3, 4, 5, 6].map(
      (i) => inputs[i] && p.floats([inputs[i], inputs[i + 6], inputs[i + 11]]),
    );
    return p.several(p.whole.outputs.length, 'com.microsoft.EmbedLayerNormalization', [
      inputs[0],
      inputs[1],
      ...tables,
      inputs[7],
    ]);
  },
  'com.microsoft.FusedConv': (p, [x, weight, bias, addend]) =>
    p.one('tracefuse.Activation', [p.plus(p.one('Conv', [x, weight, bias]), addend)]),
  'com.microsoft.FusedGemm': (p, inputs) => p.one('tracefuse.Activation', [p.one('Gemm', inputs)]),
};

export function expand(
  node: OnnxNode,
  expansion: Expansion,
  fresh: (name: string) => string,
): OnnxNode[] {
  const parts = new Parts(node, fresh);
  return parts.giving([expansion(parts, node.inputs)].flat());
}
