import { elementwise, isElementwise, type ElementwiseSignature } from '../ir/elementwise.ts';
import type { Graph, Node } from '../ir/graph.ts';
import { isKind } from '../ir/traits.ts';
import { bytesOf, formatType, sizeOf } from '../ir/types.ts';

const maxNamedOps = 5;

/** The ops that do a kernel's work, and the type of its largest result. */
export function nameOf(body: Graph): string {
  const working = body.nodes.filter((node) => !isKind(node, 'generated', 'view'));
  const ops = new Set(working.map((node) => (node.op === 'reduce' ? node.attrs.kind : node.op)));
  const named = [...ops].slice(0, maxNamedOps).join('+') + (ops.size > maxNamedOps ? '+…' : '');
  const largest = body.outputs.reduce((most, output) =>
    bytesOf(output) > bytesOf(most) ? output : most,
  );
  return `${named || 'copy'} ${formatType(largest)}`;
}

export function flopsOf(body: Graph): number {
  return body.nodes.reduce((sum, node) => sum + flopsOfNode(node), 0);
}

export function trafficOf(body: Graph): number {
  const written = body.nodes.find((node) => node.op === 'setRow')?.inputs[2];
  if (written) return 2 * bytesOf(written);
  // Of a large table, a kernel that picks rows reads no more than it computes.
  const most = 8 * Math.max(...body.nodes.map(({ outputs }) => sizeOf(outputs[0].shape)));
  return [...body.inputs, ...body.outputs].reduce(
    (sum, value) => sum + Math.min(bytesOf(value), most),
    0,
  );
}

function flopsOfNode(node: Node): number {
  const size = sizeOf(node.outputs[0].shape);
  if (node.op === 'contract')
    return 2 * size * sizeOf(node.inputs[1].shape.slice(node.attrs.batch, -1));
  if (isElementwise(node.op)) {
    const signature: ElementwiseSignature = elementwise[node.op];
    return signature.costly ? 20 * size : size;
  }
  const visitsOperand = ['reduce', 'argReduce', 'cumSum', 'fold', 'mergeRuns'].includes(node.op);
  return visitsOperand ? sizeOf(node.inputs[0].shape) : 0;
}
