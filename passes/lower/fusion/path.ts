import type { Node } from '../../../ir/graph.ts';
import { axesOf, omit } from '../../../ir/shapes.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { type Run, runsOf } from '../../../ir/tiling.ts';
import { isKind } from '../../../ir/traits.ts';

/**
 * How a kernel's position maps to the element of a value that it needs. Positions and elements are
 * counted row-major, so a reshape changes nothing. Equal paths are the same object.
 */
export class Path {
  /**
   * `same`: element `i` at position `i`. `moved`: each element about once, in another order.
   * `repeated`: each element many times.
   */
  readonly kind: 'same' | 'moved' | 'repeated';
  /** Set where the path is one broadcast: the reduction that it undoes. */
  readonly spread: readonly Run[] | undefined;
  private readonly next = new Map<string, Path>();

  constructor(kind: Path['kind'], spread?: readonly Run[]) {
    this.kind = kind;
    this.spread = spread;
  }

  /** The path to an operand of `node`, given this one to its result. */
  through(node: Node, operand: number): Path {
    if (isKind(node, 'pointwise')) return this;
    switch (node.op) {
      case 'reshape':
      case 'reduce':
      case 'argReduce':
        return this;
      case 'broadcast': {
        const { shape, axes } = node.attrs;
        const runs = runsOf(shape, omit(axesOf(shape), axes));
        if (runs.every((run) => !run.reduced)) return this;
        return this.step(runs, 'repeated', this.kind === 'same' ? runs : undefined);
      }
      case 'windows': {
        const { window, stride } = node.attrs;
        const apart = window.every((length, i) => isAtMost(length, stride[i]));
        return this.step([node.op, node.attrs, node.inputs[0].shape], apart ? 'moved' : 'repeated');
      }
      case 'transpose':
      case 'slice':
      case 'pad':
      case 'fold':
        return this.step([node.op, node.attrs, node.inputs[0].shape], 'moved');
      case 'concat':
      case 'cumSum':
        return new Path(this.kind === 'repeated' ? 'repeated' : 'moved');
      case 'setRow':
        return operand === 2 ? this : new Path('repeated');
      case 'scatter':
      case 'scatterAdd':
        return new Path(operand === 1 ? 'repeated' : 'moved');
      default:
        return new Path('repeated');
    }
  }

  private step(description: unknown, kind: Path['kind'], spread?: readonly Run[]): Path {
    const key = JSON.stringify(description);
    if (!this.next.has(key)) {
      this.next.set(key, new Path(this.kind === 'repeated' ? 'repeated' : kind, spread));
    }
    return this.next.get(key)!;
  }
}
