import { flatten, isDifferentiating, watchTree } from '../tracer/internal.ts';
import { isLayer, type LayerNode } from './tree/node.ts';

let inferenceForced = false;

export function isTraining(layer: LayerNode): boolean {
  if (inferenceForced) return false;
  watchTree(layer);
  return layer.forcedMode ? layer.forcedMode === 'train' : isDifferentiating();
}

/** Runs `body` with every layer in inference mode, whatever its own setting. */
export function inferring<R>(body: () => R): R {
  const outer = inferenceForced;
  inferenceForced = true;
  try {
    return body();
  } finally {
    inferenceForced = outer;
  }
}

function setOnLayers<T>(model: T, settings: Partial<LayerNode>): T {
  for (const { node } of flatten(model).sites) if (isLayer(node)) Object.assign(node, settings);
  return model;
}

/** Makes every layer of `model` train, also outside a derivative. In place. */
export function trainMode<T>(model: T): T {
  return setOnLayers(model, { forcedMode: 'train' });
}

/** Makes every layer of `model` infer, also inside a derivative. In place. */
export function testMode<T>(model: T): T {
  return setOnLayers(model, { forcedMode: 'test' });
}

/** Restores the default: layers train inside a derivative and infer outside one. In place. */
export function autoMode<T>(model: T): T {
  return setOnLayers(model, { forcedMode: undefined });
}

/**
 * Makes `model` fail at the first NaN or infinity, naming the layer, the op and the pass. It is
 * slow, so turn it off again with `debugMode(model, false)`. In place.
 */
export function debugMode<T>(model: T, enabled = true): T {
  return setOnLayers(model, { debugging: enabled });
}
