import type { Description } from './description.ts';

/** Longer than any layer's bias, and short enough that a small file cannot ask for much. */
const longestCopy = 2 ** 16;

/**
 * PyTorch stores equal tensors once and reads the others through an `Identity`. Biases and scales
 * are often equal by chance, so each becomes an initialiser again, and can train on its own.
 */
export function untieVectors(model: Description): Description {
  const initialisers = new Map(model.initialisers);
  const nodes = model.graph.nodes.filter(({ op, inputs, outputs }) => {
    const stored = op === 'Identity' ? initialisers.get(inputs[0]) : undefined;
    if (!stored || stored.shape.length > 1 || stored.data.length > longestCopy) return true;
    initialisers.set(outputs[0], { ...stored, data: stored.data.slice() });
    return false;
  });
  return { ...model, graph: { ...model.graph, nodes }, initialisers };
}
