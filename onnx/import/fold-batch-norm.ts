import { dtypeTable, isFloat } from '../../ir/dtypes.ts';
import { hostArray } from '../../ir/storage.ts';
import { sameShape, sizeOf, type Shape } from '../../ir/types.ts';
import { numberIn, readsOf, type Description, type OnnxNode, type Stored } from './description.ts';
import { inOrder } from './file/order.ts';

/**
 * Merges each inference BatchNormalization into the Conv before it, once, so that no call pays for
 * it. The scaled weight and the shifted bias are then the parameters.
 */
export function foldBatchNorms(model: Description): Description {
  const { nodes, outputs } = model.graph;
  const initialisers = new Map(model.initialisers);
  const producers = new Map(nodes.map((node) => [node.outputs[0], node]));
  const readers = new Map<string, number>();
  for (const name of [...nodes.flatMap(readsOf), ...outputs]) {
    readers.set(name, (readers.get(name) ?? 0) + 1);
  }
  const isOwn = (name: string): boolean => readers.get(name) === 1 && initialisers.has(name);

  const fold = (norm: OnnxNode): OnnxNode | undefined => {
    const conv = producers.get(norm.inputs[0]);
    if (!isInferenceNorm(norm) || conv?.op !== 'Conv' || readers.get(norm.inputs[0]) !== 1)
      return undefined;
    const [x, weightName, oldBias] = conv.inputs;
    const biasName = oldBias || norm.inputs[2];
    if (!isOwn(weightName) || !isOwn(biasName)) return undefined;
    const weight = initialisers.get(weightName)!;
    const vectors = [...norm.inputs.slice(1), ...(oldBias ? [oldBias] : [])].map((name) =>
      initialisers.get(name),
    );
    const isPerChannel = (vector: Stored | undefined): vector is Stored =>
      vector !== undefined && sameShape(vector.shape, weight.shape.slice(0, 1));
    if (!isFloat(weight.dtype) || !vectors.every(isPerChannel)) return undefined;

    const [scaled, shifted] = merged(weight, vectors, numberIn(norm, 'epsilon') ?? 1e-5);
    initialisers.set(weightName, scaled).set(biasName, shifted);
    return { ...conv, inputs: [x, weightName, biasName], outputs: norm.outputs };
  };

  const folded = inOrder(
    nodes.map((node) => fold(node) ?? node),
    outputs,
  );
  return { ...model, graph: { ...model.graph, nodes: folded }, initialisers };
}

function merged(
  weight: Stored,
  vectors: readonly Stored[],
  epsilon: number,
): [weight: Stored, bias: Stored] {
  const { dtype } = weight;
  const [scale, shift, mean, variance, bias] = vectors.map(({ data }) => data);
  const factors = Array.from(scale, (value, c) => value / Math.sqrt(variance[c] + epsilon));
  const perChannel = weight.data.length / factors.length;
  const computed = (shape: Shape, element: (i: number) => number): Stored => {
    const data = hostArray(dtype, sizeOf(shape));
    const round = dtypeTable[dtype].round;
    for (let i = 0; i < data.length; i++) data[i] = round(element(i));
    return { dtype, shape, data };
  };
  return [
    computed(weight.shape, (i) => weight.data[i] * factors[Math.floor(i / perChannel)]),
    computed([factors.length], (c) => ((bias?.[c] ?? 0) - mean[c]) * factors[c] + shift[c]),
  ];
}

function isInferenceNorm(node: OnnxNode): boolean {
  const isWhole = node.op === 'BatchNormalization' && node.inputs.length === 5;
  return isWhole && node.outputs.length === 1 && !numberIn(node, 'training_mode');
}
