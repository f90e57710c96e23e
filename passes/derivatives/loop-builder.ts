import { Builder } from '../../ir/builder.ts';
import type { Node, Value } from '../../ir/graph.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { type Shape, sizeOf } from '../../ir/types.ts';
import { prune } from '../subgraph.ts';

/** A value outside the loop, which can be read once the loop has been emitted. */
export type Later = () => Value;

/** Builds a scan whose operands and results turn up in any order. */
export class LoopBuilder {
  readonly body = new Builder();
  private readonly outer: Builder;
  private readonly length: number;
  /** Each of these maps an input of the body to the scan's operand. */
  private readonly consts = new Map<Value, Value>();
  private readonly carries = new Map<Value, Value>();
  private readonly xs = new Map<Value, Value>();
  private readonly updates = new Map<Value, Value>();
  private readonly ys = new Map<Value, number>();
  private results: readonly Value[] = [];

  constructor(outer: Builder, length: number) {
    this.outer = outer;
    this.length = length;
    this.body.origin = outer.origin;
  }

  constant(value: Value): Value {
    return this.bind(this.consts, value, value.shape);
  }

  carry(initial: Value): Value {
    return this.bind(this.carries, initial, initial.shape);
  }

  row(stack: Value): Value {
    return this.bind(this.xs, stack, stack.shape.slice(1));
  }

  /** Sets a carry's next value, and gives its last. */
  update(carry: Value, next: Value): Later {
    this.updates.set(carry, next);
    return () => this.results[[...this.carries.keys()].indexOf(carry)];
  }

  /** About how many elements a step reads from stacks. */
  rowElements(): number {
    return [...this.xs.keys()].reduce((total, row) => total + typical(sizeOf(row.shape)), 0);
  }

  isStacked(value: Value): boolean {
    const view = viewOf(value);
    return view ? this.isStacked(view.inputs[0]) : this.xs.has(value);
  }

  /** Whether stacking it would cost nothing more. */
  isKept(value: Value): boolean {
    return this.ys.has(value) || this.isStacked(value);
  }

  /** Every step's `value`, along a new first axis. */
  stack(value: Value): Later {
    if (this.xs.has(value)) return () => this.xs.get(value)!;
    const view = viewOf(value);
    if (view) {
      const source = this.stack(view.inputs[0]);
      return () =>
        view.op === 'reshape'
          ? this.outer.reshape(source(), [this.length, ...value.shape])
          : this.outer.transpose(source(), [0, ...view.attrs.perm.map((axis) => axis + 1)]);
    }
    if (!this.ys.has(value)) this.ys.set(value, this.ys.size);
    return () => this.results[this.carries.size + this.ys.get(value)!];
  }

  emit(reverse: boolean): void {
    const bound = [...this.consts, ...this.carries, ...this.xs];
    const next = [...this.carries.keys()].map((carry) => this.updates.get(carry)!);
    const region = prune(this.body.finish([...next, ...this.ys.keys()]));
    this.results = this.outer.emit(
      'scan',
      bound.map(([, operand]) => operand),
      { length: this.length, consts: this.consts.size, carries: this.carries.size, reverse },
      [{ ...region, inputs: bound.map(([input]) => input) }],
    );
  }

  private bind(group: Map<Value, Value>, operand: Value, shape: Shape): Value {
    const input = this.body.input({ dtype: operand.dtype, shape });
    group.set(input, operand);
    return input;
  }
}

function viewOf({ node }: Value): Node<'reshape' | 'transpose'> | undefined {
  return node?.op === 'reshape' || node?.op === 'transpose' ? node : undefined;
}
