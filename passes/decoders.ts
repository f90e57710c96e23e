import { elementBytes } from '../ir/dtypes.ts';
import type { Node, Value } from '../ir/graph.ts';

/**
 * Whether a node widens stored weights or bytes: by a cast, or from quantised blocks. Its result is never
 * stored, as each reader decodes for itself.
 */
export function isDecoder(node: Node | undefined): boolean {
  if (node?.op === 'dequantise') return true;
  return (
    node !== undefined &&
    widens(node) &&
    (isWeight(node.inputs[0]) || node.inputs[0].dtype === 'u8')
  );
}

export function widens(node: Node): boolean {
  return node.op === 'cast' && node.attrs.dtype === 'f32' && elementBytes(node.inputs[0].dtype) < 4;
}

function isWeight({ node }: Value): boolean {
  return !node || node.op === 'constant' || (node.op === 'materialise' && node.attrs.keep);
}
