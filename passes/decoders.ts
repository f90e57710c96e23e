import { elementBytes } from '../ir/dtypes.ts';
import type { Node, Value } from '../ir/graph.ts';
import { stridedView } from '../ir/strided.ts';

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

export function isDecoded(operand: Value): boolean {
  return isDecoder(stridedView(operand).base.node);
}

/** The u8 array that a contraction with quantised weights reads as it is stored, if there is one. */
export function bytesBehind(left: Value, right: Value): Value | undefined {
  const [source] = isDecoded(left) ? stridedView(left).base.node!.inputs : [];
  return source?.dtype === 'u8' && stridedView(right).base.node?.op === 'dequantise'
    ? source
    : undefined;
}

export function widens(node: Node): boolean {
  return node.op === 'cast' && node.attrs.dtype === 'f32' && elementBytes(node.inputs[0].dtype) < 4;
}

function isWeight({ node }: Value): boolean {
  return !node || node.op === 'constant' || (node.op === 'materialise' && node.attrs.keep);
}
