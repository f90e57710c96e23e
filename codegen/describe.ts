import { isElementwise } from '../ir/elementwise.ts';
import type { Graph, Node } from '../ir/graph.ts';
import { plus, times, total } from '../ir/sizes/arithmetic.ts';
import { largestBy, typical } from '../ir/sizes/axes.ts';
import type { Size } from '../ir/sizes/polynomial.ts';
import { isCostly, isKind } from '../ir/traits.ts';
import { formatType, sizeInBytes, sizeOf } from '../ir/types.ts';
import { computedPart } from './schedules/frame.ts';

const maxNamedOps = 5;

/** The ops that do a kernel's work, any product first, and the type of its largest result. */
export function nameOf(body: Graph): string {
  const working = body.nodes.filter((node) => !isKind(node, 'generated', 'view'));
  const leading = working.filter((node) => isKind(node, 'product', 'routine'));
  const ops = new Set(
    [...leading, ...working].map((node) => (node.op === 'reduce' ? node.attrs.kind : node.op)),
  );
  const named = [...ops].slice(0, maxNamedOps).join('+') + (ops.size > maxNamedOps ? '+…' : '');
  const largest = largestBy(body.outputs, sizeInBytes);
  return `${named || 'copy'} ${formatType(largest)}`;
}

export function flopsOf(body: Graph): Size {
  return total(body.nodes.map(flopsOfNode));
}

export function trafficOf(body: Graph): Size {
  const written = body.nodes.find((node) => node.op === 'scatter')?.inputs[2];
  if (written) return times(2, sizeInBytes(written));
  // Of a large table, a kernel that picks rows reads no more than it computes.
  const sizes = body.nodes.map(({ op, inputs, outputs }) =>
    sizeOf((op === 'attention' ? inputs[1] : computedPart(outputs[0])).shape),
  );
  const most = times(
    8,
    largestBy([0, ...sizes], (size) => size),
  );
  const arrays = [...body.inputs, ...body.outputs].map(sizeInBytes);
  return total(arrays.map((bytes) => (typical(bytes) <= typical(most) ? bytes : most)));
}

function flopsOfNode(node: Node): Size {
  const size = sizeOf(node.outputs[0].shape);
  if (node.op === 'contract')
    return sizeOf([2, size, ...node.inputs[1].shape.slice(node.attrs.batch, -1)]);
  if (node.op === 'mix') return times(2 * node.attrs.matrices.flat().length, size);
  if (isKind(node, 'routine')) {
    const [q, k, v] = node.inputs.slice(node.op === 'attention' ? 0 : 3);
    const each = plus(q.shape.at(-1)!, v.shape.at(-1)!);
    const products =
      (node.op === 'attention' ? 2 : 5) /
      (node.attrs.causal && q.shape.at(-2) === k.shape.at(-2) ? 2 : 1);
    return sizeOf([Math.ceil(products), ...q.shape.slice(0, -1), k.shape.at(-2)!, each]);
  }
  if (isElementwise(node.op)) return isCostly(node) ? times(20, size) : size;
  const visitsOperand = ['reduce', 'argReduce', 'cumSum', 'fold', 'mergeRuns'].includes(node.op);
  return visitsOperand ? sizeOf(node.inputs[0].shape) : 0;
}
