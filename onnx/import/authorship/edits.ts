import { sameShape } from '../../../ir/types.ts';
import { elementsOf, type OnnxNode, type Stored } from '../description.ts';

export function areEqual(a: Stored, b: Stored): boolean {
  return (
    a.dtype === b.dtype &&
    sameShape(a.shape, b.shape) &&
    startAlike(a, b) &&
    a.data.every((x, i) => Object.is(x, b.data[i]))
  );
}

export function areTransposes(a: Stored, b: Stored): boolean {
  const [rows, columns] = a.shape;
  return (
    a.dtype === b.dtype &&
    a.shape.length === 2 &&
    sameShape(b.shape, [columns, rows]) &&
    startAlike(a, b) &&
    a.data.every((x, i) => Object.is(x, b.data[(i % columns) * rows + Math.floor(i / columns)]))
  );
}

/** Most pairs differ at once, and need not be read. */
function startAlike(a: Stored, b: Stored): boolean {
  return Object.is(elementsOf(a, 0, 1)[0], elementsOf(b, 0, 1)[0]);
}

/** A node that gives what was an initialiser, from the weight that it was a copy of. */
export function copyNode(op: 'Identity' | 'Transpose', from: string, to: string): OnnxNode {
  return { op, name: '', inputs: [from], outputs: [to], attributes: new Map() };
}
