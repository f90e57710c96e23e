import { Variable } from '../../device/variable.ts';
import { Builder } from '../../ir/builder.ts';
import type { Alias, Graph, Value } from '../../ir/graph.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { isFixedShape, sizeOf, type TensorType } from '../../ir/types.ts';
import { Cell, type Dependant, type Symbolic } from '../cell.ts';
import type { Entry } from '../outline/nodes.ts';
import type { Journal } from './journal.ts';

/** Notes how things stand when a trace ends, and returns a test of whether they still do. */
export type Guard = () => () => boolean;

/** Work on the host that each call of a compiled function does, before it is queued. */
export interface CallHook {
  run(): void;
  /** Called if the call that it ran for fails. */
  undo?(): void;
  /** Readies the function to be stored, after which it runs without this. Throws if it cannot. */
  beforeStoring?(): void;
}

/** What a trace and all those nested in it have in common. */
export class Session implements Dependant {
  /** Whether the graph is kept for later calls, rather than run once and at once. */
  readonly isKept: boolean;
  /** By what each one watches, so that nothing is watched twice. */
  readonly guards = new Map<unknown, Guard>();
  /** The fields of each watched node of a tree, as the trace first met them. */
  readonly firstFields = new Map<object, Entry[]>();
  readonly hooks: CallHook[] = [];
  /** Cells that a hook fills, which are inputs although they were made while tracing. */
  readonly fed = new Set<Cell>();
  /** The leaves of what was differentiated by, among which a tie changes the gradient. */
  readonly differentiated = new Set<Cell>();
  /** What to call the inputs for these cells. */
  readonly names = new Map<Cell, string>();
  /** Kept where the arguments have named axes. */
  journal: Journal | undefined;
  checksFinite = false;
  isStale = false;

  constructor(isKept: boolean) {
    this.isKept = isKept;
  }
}

export interface TraceOptions {
  readonly isDerivative?: boolean;
  /** Makes constants of tensors made inside, even in a graph that is run only once. */
  readonly bakesConstants?: boolean;
}

/** One graph being recorded. Any tensor from outside that it touches becomes an input. */
export class Trace {
  readonly builder = new Builder();
  readonly session: Session;
  readonly parent: Trace | undefined;
  readonly isDerivative: boolean;
  /** The cells behind the inputs that follow the parameters. */
  readonly captured: Cell[] = [];
  /** Under vmap, the position in the batch. */
  lane: Cell | undefined;
  isOpen = true;
  /** Under a derivative, pairs each stand-in with the tensor that it stands for, both ways round. */
  readonly twins = new Map<Cell, Cell>();
  private readonly bakesConstants: boolean;
  private readonly firstSerial = Cell.made;
  /** For each input, the value that it had to begin with and the cell that can be assigned. */
  private readonly inputs: { cell: Cell; value: Value }[] = [];
  /** The present value of each cell that is not this trace's own. */
  private readonly values = new Map<Cell, Value>();
  private readonly assigned = new Set<Cell>();

  constructor(session: Session, parent: Trace | undefined, options: TraceOptions) {
    this.session = session;
    this.parent = parent;
    this.isDerivative = options.isDerivative || (parent?.isDerivative ?? false);
    this.bakesConstants = options.bakesConstants || (parent?.bakesConstants ?? session.isKept);
  }

  parameter(type: TensorType, name?: string): Cell {
    const value = this.builder.input(type, name);
    const cell = this.cellFor(value);
    this.inputs.push({ cell, value });
    return cell;
  }

  cellFor(value: Value): Cell {
    return new Cell({ value, trace: this });
  }

  valueOf(cell: Cell): Value {
    if (this.owns(cell)) return (cell.content as Symbolic).value;
    this.checkUsable(cell);
    let value = this.values.get(cell);
    if (!value) {
      value = this.isLocal(cell) ? this.constant(cell) : this.capture(cell);
      this.values.set(cell, value);
    }
    return value;
  }

  assign(cell: Cell, value: Value): void {
    this.valueOf(cell);
    this.assigned.add(cell);
    // They are one tensor, so each shows what the other is assigned, though not its derivative.
    const twin = this.twins.get(cell);
    if (twin) {
      const seen = this.builder.op('stopGradient', [value], {});
      if (this.owns(twin)) twin.content = { value: seen, trace: this };
      else this.values.set(twin, seen);
    }
    if (this.owns(cell) || this.isLocal(cell)) {
      cell.content = { value, trace: this };
      cell.marks = { ...cell.marks, missing: false };
    } else {
      this.values.set(cell, value);
    }
  }

  hasAssigned(cell: Cell): boolean {
    return this.assigned.has(cell) || (this.parent?.hasAssigned(cell) ?? false);
  }

  /** Outputs are `results`, then the new value of each input that was assigned. */
  finish(results: readonly Cell[]): Graph {
    const outputs = results.map((cell) => this.valueOf(cell));
    const aliases: Alias[] = [];
    this.inputs.forEach(({ cell, value }, input) => {
      const latest = this.assigned.has(cell) ? this.valueOf(cell) : value;
      if (latest !== value) aliases.push({ input, output: outputs.push(latest) - 1 });
    });
    return this.builder.finish(outputs, aliases);
  }

  private owns({ content }: Cell): boolean {
    return !(content instanceof Variable) && content?.trace === this;
  }

  /** Whether it was made from host data while this trace was open, so that each call makes it anew. */
  private isLocal(cell: Cell): boolean {
    return (
      cell.serial >= this.firstSerial && cell.concrete !== undefined && !this.session.fed.has(cell)
    );
  }

  private checkUsable(cell: Cell): void {
    const { content } = cell;
    // Asking for its variable explains what is wrong with a cell that is disposed or has leaked.
    if (content instanceof Variable || !content?.trace.isOpen) void cell.variable;
  }

  private capture(cell: Cell): Value {
    const value = this.builder.input(cell, this.session.names.get(cell));
    this.inputs.push({ cell, value });
    this.captured.push(cell);
    return value;
  }

  private constant(cell: Cell): Value {
    const { dtype, shape, variable } = cell;
    const { fill } = variable;
    const isZeros = Object.is(fill, 0) && !isAtMost(sizeOf(shape), 1);
    // As an input, a new number costs no new program.
    if (!this.bakesConstants && !isZeros && isFixedShape(shape))
      return this.capture(new Cell(variable.view()));
    if (this.session.isKept) cell.addDependant(this.session);
    if (fill !== undefined) return this.builder.full(cell, fill);
    const data = variable.peek();
    if (!data) return this.capture(new Cell(variable.view()));
    return this.builder.op('constant', [], { data, dtype, shape });
  }
}
