export const layerBrand = Symbol('layer');

/** What the code beneath `Layer` knows of one. */
export interface LayerNode {
  readonly [layerBrand]: true;
  forcedMode: 'train' | 'test' | undefined;
  debugging: boolean;
  describe(): string;
}

export function isLayer(node: unknown): node is LayerNode {
  return typeof node === 'object' && node !== null && layerBrand in node;
}

/** A function's own name, or the name of an object's class. */
export function nameOf(subject: object): string {
  if (typeof subject === 'function') return subject.name || 'function';
  return subject.constructor.name || 'Layer';
}
