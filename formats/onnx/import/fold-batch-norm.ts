import { roundTo } from '../../../ir/scalars.ts';
import { hostArray } from '../../../ir/storage.ts';
import { isFloat, sameShape, type Shape } from '../../../ir/types.ts';
import { readsOf, type Description, type OnnxNode, type Stored } from './description.ts';

/**
 * Merges each inference BatchNormalization into the Conv before it, once, so that no call pays for
 * it. The scaled weight and the shifted bias are then the parameters.
 */
export function foldBatchNorms(model: Description): Description {
  const { nodes, outputs } = model.graph;
  const initialisers = new Map(model.initialisers);
  const producers = new Map(nodes.map((node) => [node.outputs[0], node]));
  const readers = new Map<string, number>();
  for (const name of [...nodes.flatMap(readsOf), ...outputs])
    readers.set(name, (readers.get(name) ?? 0) + 1);

  const replacements = new Map<OnnxNode, OnnxNode[]>();
  for (const norm of nodes) {
    const conv = producers.get(norm.inputs[0]);
    if (norm.op !== 'BatchNormalization' || conv?.op !== 'Conv' || isTraining(norm)) continue;
    const [x, weightName, biasName] = conv.inputs;
    const foldedBiasName = biasName || norm.inputs[2];
    if ([conv.outputs[0], weightName, foldedBiasName].some((name) => readers.get(name) !== 1))
      continue;

    const weight = initialisers.get(weightName);
    if (!weight || !isFloat(weight.dtype) || norm.inputs.length !== 5) continue;
    const vectors = [...norm.inputs.slice(1), ...(biasName ? [biasName] : [])].map((name) =>
      initialisers.get(name),
    );
    const isPerChannel = (vector: Stored | undefined): vector is Stored =>
      vector !== undefined && sameShape(vector.shape, weight.shape.slice(0, 1));
    if (!vectors.every(isPerChannel)) continue;

    const [scale, shift, mean, variance, bias] = vectors.map(({ data }) => data);
    const epsilon = numberIn(norm, 'epsilon') ?? 1e-5;
    const factors = Array.from(scale, (value, c) => value / Math.sqrt(variance[c] + epsilon));
    const perChannel = weight.data.length / factors.length;
    const computed = (shape: Shape, size: number, element: (i: number) => number): Stored => {
      const data = hostArray(weight.dtype, size);
      const round = roundTo[weight.dtype];
      for (let i = 0; i < size; i++) data[i] = round(element(i));
      return { dtype: weight.dtype, shape, data };
    };
    const scaled = (i: number): number => weight.data[i] * factors[Math.floor(i / perChannel)];
    const shifted = (c: number): number => ((bias?.[c] ?? 0) - mean[c]) * factors[c] + shift[c];
    initialisers.set(weightName, computed(weight.shape, weight.data.length, scaled));
    initialisers.set(foldedBiasName, computed([factors.length], factors.length, shifted));
    replacements.set(conv, []);
    replacements.set(norm, [
      { ...conv, inputs: [x, weightName, foldedBiasName], outputs: norm.outputs },
    ]);
  }
  const graph = {
    ...model.graph,
    nodes: nodes.flatMap((node) => replacements.get(node) ?? [node]),
  };
  return { ...model, graph, initialisers };
}

function numberIn(node: OnnxNode, name: string): number | undefined {
  const attribute = node.attributes.get(name);
  return attribute?.kind === 'numbers' ? attribute.value[0] : undefined;
}

function isTraining(norm: OnnxNode): boolean {
  return norm.outputs.length > 1 || Boolean(numberIn(norm, 'training_mode'));
}
