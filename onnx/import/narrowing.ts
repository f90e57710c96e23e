import { quote } from '../../formats/io/errors.ts';
import { OnnxError } from '../errors.ts';
import { describeNode, nodesWithin, valueInputs, type Description } from './description.ts';

/** These hand their operands' elements on unchanged. */
const moving = new Set(['Cast', 'Concat', 'Gather', 'Identity', 'Reshape', 'Squeeze', 'Unsqueeze']);

/** Exporters end an open slice at the greatest int64. Nowhere else may such a value be saturated. */
export function checkIntegers({ graph, initialisers, constants }: Description): void {
  const overflows = new Map<string, string>();
  for (const [name, { overflow }] of [...initialisers, ...constants]) {
    if (overflow !== undefined) overflows.set(name, `${quote(name)} holds ${overflow}`);
  }
  const refuse = (overflow: string, use: string): never => {
    throw new OnnxError(
      `${overflow}, which ${use}. i64 values are narrowed to i32, and this one does not fit.`,
    );
  };
  const checkReturned = (outputs: readonly string[]): void => {
    for (const name of outputs)
      if (overflows.has(name)) refuse(overflows.get(name)!, 'a graph returns');
  };
  for (const node of nodesWithin(graph)) {
    for (const held of node.attributes.values()) {
      if (held.kind === 'graph') checkReturned(held.value.outputs);
      if (held.kind === 'tensor' && held.value.overflow !== undefined) {
        refuse(`an attribute holds ${held.value.overflow}`, `${describeNode(node)} reads`);
      }
    }
    for (const [i, name] of valueInputs(node).entries()) {
      const overflow = overflows.get(name);
      if (overflow === undefined || (node.op === 'Slice' && i > 0)) continue;
      const moves = moving.has(node.op) && (i === 0 || node.op === 'Concat');
      if (moves) overflows.set(node.outputs[0], overflow);
      else refuse(overflow, `${describeNode(node)} reads`);
    }
  }
  checkReturned(graph.outputs);
}
