import type { Node, NodeOf } from '../../ir/graph.ts';
import type { Padding } from '../../ir/ops.ts';
import { minus, plus, times } from '../../ir/sizes/arithmetic.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { greater } from '../../ir/sizes/rounding.ts';
import type { Wire } from './body.ts';
import { padsOf } from './spatial.ts';
import { scalar, type Writer } from './writer.ts';

/** Whether a node reflects an axis more than once, which ONNX Runtime's `Pad` will not do. */
export function padsTooFar(node: Node): boolean {
  if (node.op !== 'composite' || node.attrs.name !== 'pad') return false;
  const { mode, pad } = node.attrs.params;
  const { shape } = node.inputs[0];
  return (
    mode === 'reflect' && (pad as Padding).some((sides, i) => !isBelow(greater(...sides), shape[i]))
  );
}

/** Writes a padding that repeats the operand's own elements. Opset 17 has two of the four modes. */
export function writePadding(w: Writer, x: Wire, node: NodeOf<'composite'>): Wire | undefined {
  if (padsTooFar(node)) return undefined;
  const { mode } = node.attrs.params;
  const pad = node.attrs.params.pad as Padding;
  if (mode === 'reflect') return w.op('Pad', [x, padsOf(pad)], { mode });
  if (mode === 'edge' || mode === 'replicate')
    return w.op('Pad', [x, padsOf(pad)], { mode: 'edge' });
  return pad.reduce((y, [before, after], axis) => {
    if (before === 0 && after === 0) return y;
    const length = node.inputs[0].shape[axis];
    const period = mode === 'symmetric' ? times(2, length) : length;
    const phase = w.op('Mod', [
      w.op('Range', [scalar(minus(0, before), 'i64'), plus(length, after), 1]),
      period,
    ]);
    const sources =
      mode === 'symmetric' ? w.op('Min', [phase, w.op('Sub', [minus(period, 1), phase])]) : phase;
    return w.op('Gather', [y, sources], { axis });
  }, x);
}
