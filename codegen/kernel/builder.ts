import { formulaOf, isFixed, type Size } from '../../ir/sizes/polynomial.ts';
import type { Target } from '../../ir/target.ts';
import { emitFormula } from './formulas.ts';
import { interleave } from './interleave.ts';
import {
  type Address,
  type Instruction,
  type Kernel,
  libraryFunctions,
  type Literal,
  type Memory,
  type Operand,
  type Register,
  type RegisterType,
  type Scalar,
  scalarIn,
  type Statement,
  type Stored,
} from './ir.ts';

/** A number, or a size, takes the type of the operand beside it. */
export type Input = Operand | number;

interface Scope {
  readonly statements: Statement[];
  /** Pure results already computed here, by what they compute. */
  readonly known: Map<string, Register>;
  /** Nothing is hoisted out of a branch, whose work may never be needed. */
  readonly isBranch: boolean;
}

export function literal(scalar: Scalar, value: number, lanes = 1): Literal {
  return { kind: 'literal', scalar, lanes, value };
}

/**
 * Builds a kernel's statements. Pure work is computed once, in the outermost loop that has its
 * operands, so schedules can ask for values where they need them. One-lane operands are splatted
 * to match vectors.
 */
export class KernelBuilder {
  readonly target: Target;
  readonly task: Register;
  private readonly memories: Memory[] = [];
  private readonly scopes: Scope[] = [newScope(false), newScope(false)];
  /** By register id, the depth of the scope that defines it. */
  private readonly depths: number[] = [];
  private readonly homes: Scope[] = [];
  private readonly variables = new Set<Register>();

  private lengths: { readonly memory: Memory; readonly names: readonly string[] } | undefined;
  private isInSetup = false;

  constructor(target: Target) {
    this.target = target;
    this.task = this.register({ scalar: 'i32', lanes: 1 }, 1);
  }

  finish(tasks: Size, workgroupSize: number): Kernel {
    const taskCount = this.size(tasks);
    const [setup, body] = this.scopes.map((scope) => scope.statements);
    return {
      lanes: this.target.lanes,
      memories: this.memories,
      tasks,
      taskCount,
      workgroupSize,
      setup,
      task: this.task,
      body,
    };
  }

  memory(space: Memory['space'], stored: Stored, length: number, writable = true): Memory {
    const memory = { space, id: this.memories.length, stored, length, writable };
    this.memories.push(memory);
    return memory;
  }

  /** Declares the argument that holds the lengths of named axes. */
  takeLengths(names: readonly string[]): void {
    this.lengths = { memory: this.memory('argument', 'i32', names.length, false), names };
  }

  /** A size as an i32, which the setup computes, even for a branch that may not be taken. */
  size(size: Size): Operand {
    if (isFixed(size)) return literal('i32', size);
    const outer = this.isInSetup;
    this.isInSetup = true;
    const value = emitFormula(this, formulaOf(size), (name) => {
      const { memory, names } = this.lengths!;
      const index = literal('i32', names.indexOf(name));
      return this.load({ memory, index, offset: 0, stride: 1, count: 1, alignment: 1 }, 1);
    });
    this.isInSetup = outer;
    return value;
  }

  /** An instruction whose operands and result share a type. */
  op(instruction: Instruction, ...inputs: Input[]): Operand {
    const args = this.unify(inputs);
    const isCalled =
      args[0].scalar === 'f64' && libraryFunctions.some((name) => name === instruction);
    if (isCalled && args[0].lanes > 1)
      return this.perLane(args, (...lane) => this.op(instruction, ...lane));
    return this.compute(instruction, args[0], args);
  }

  add(x: Input, y: Input): Operand {
    return this.op('add', x, y);
  }

  sub(x: Input, y: Input): Operand {
    return this.op('sub', x, y);
  }

  mul(x: Input, y: Input): Operand {
    return this.op('mul', x, y);
  }

  div(x: Input, y: Input): Operand {
    return this.divide('div', x, y);
  }

  rem(x: Input, y: Input): Operand {
    return this.divide('rem', x, y);
  }

  compare(instruction: 'eq' | 'ne' | 'lt' | 'le', x: Input, y: Input): Operand {
    const args = this.unify([x, y]);
    return this.compute(instruction, { scalar: 'bool', lanes: args[0].lanes }, args);
  }

  shift(instruction: 'shiftLeft' | 'shiftRight' | 'shiftPairs', x: Operand, count: Input): Operand {
    const by = typeof count === 'number' ? literal('u32', count) : count;
    return this.compute(instruction, x, [x, by]);
  }

  select(condition: Operand, ifTrue: Input, ifFalse: Input): Operand {
    const branches = this.unify([ifTrue, ifFalse], condition.lanes);
    if (condition.kind === 'literal') return branches[condition.value ? 0 : 1];
    const mask = this.splat(condition, branches[0].lanes);
    return this.compute('select', branches[0], [mask, ...branches]);
  }

  convert(x: Operand, scalar: Scalar): Operand {
    return x.scalar === scalar ? x : this.compute('convert', { scalar, lanes: x.lanes }, [x]);
  }

  bitcast(x: Operand, scalar: Scalar): Operand {
    return x.scalar === scalar ? x : this.compute('bitcast', { scalar, lanes: x.lanes }, [x]);
  }

  splat(x: Operand, lanes: number): Operand {
    if (x.lanes === lanes) return x;
    if (x.kind === 'literal') return { ...x, lanes };
    return this.compute('splat', { scalar: x.scalar, lanes }, [x]);
  }

  pack(lanes: readonly Operand[]): Operand {
    if (lanes.length === 1) return lanes[0];
    return this.compute('pack', { scalar: lanes[0].scalar, lanes: lanes.length }, lanes);
  }

  extract(x: Operand, lane: number): Operand {
    if (x.lanes === 1) return x;
    if (x.kind === 'literal') return { ...x, lanes: 1 };
    return this.compute('extract', { scalar: x.scalar, lanes: 1 }, [x, literal('i32', lane)]);
  }

  dotPairs(sum: Operand, x: Operand, y: Operand): Operand {
    return this.compute('dotPairs', sum, [sum, this.splat(x, sum.lanes), this.splat(y, sum.lanes)]);
  }

  dotBytes(sum: Operand, x: Operand, y: Operand): Operand {
    return this.compute('dotBytes', sum, [sum, this.splat(x, sum.lanes), y]);
  }

  shuffle(x: Operand, y: Operand, picks: readonly number[]): Operand {
    return this.compute('shuffle', x, [x, y, ...picks.map((pick) => literal('i32', pick))]);
  }

  /** Every member of the subgroup must get here. */
  shuffleXor(x: Operand, bits: number): Operand {
    return this.compute('shuffleXor', x, [x, literal('u32', bits)]);
  }

  /** Applies `f` to each lane in turn, for work that has no vector form. */
  perLane(inputs: readonly Input[], f: (...lane: Operand[]) => Operand): Operand {
    const args = this.unify(inputs);
    const lane = (at: number): Operand => f(...args.map((arg) => this.extract(arg, at)));
    return this.pack(Array.from({ length: args[0].lanes }, (_, at) => lane(at)));
  }

  load(address: Address, lanes: number, scalar = scalarIn(address.memory)): Operand {
    const { memory, index, offset, stride, count } = address;
    const type = { scalar, lanes };
    const statement = (result: Register): Statement => ({ kind: 'load', result, address });
    if (memory.writable) return this.define(type, this.depth, statement);
    const key = `load ${memory.id} ${offset} ${stride} ${count}`;
    return this.pure(key, type, [index], statement);
  }

  store(address: Address, value: Operand): void {
    this.append({ kind: 'store', address, value });
  }

  /** Only for a target that `canPrefetch`. */
  prefetch(memory: Memory, index: Operand): void {
    this.append({ kind: 'prefetch', memory, index });
  }

  variable(value: Operand): Register {
    const statement = (result: Register): Statement => ({ kind: 'variable', result, value });
    const variable = this.define(value, this.depth, statement);
    this.variables.add(variable);
    return variable;
  }

  assign(variable: Register, value: Input): void {
    this.append({ kind: 'assign', variable, value: this.unify([variable, value])[1] });
  }

  /** A variable's present value, which later assignments leave alone. */
  snapshot(variable: Register): Register {
    const copy = this.variable(variable);
    this.variables.delete(copy);
    return copy;
  }

  loop(
    from: Input,
    to: Input,
    step: number,
    build: (counter: Register) => void,
    trips?: Size,
  ): void {
    const [start, stop] = [from, to].map((x) => (isOperand(x) ? x : this.size(x)));
    this.scopes.push(newScope(false));
    const counter = this.register({ scalar: 'i32', lanes: 1 }, this.depth);
    build(counter);
    const body = this.scopes.pop()!.statements;
    this.append({ kind: 'loop', counter, start, stop, step, trips, body });
  }

  when(condition: Operand, then: () => void, otherwise: () => void = () => {}): void {
    if (condition.kind === 'literal') return condition.value ? then() : otherwise();
    const [ifTrue, ifFalse] = [then, otherwise].map((build) => this.branch(build));
    this.append({ kind: 'if', condition, ifTrue, ifFalse });
  }

  /**
   * Builds independent pieces of work, with their statements in turns. A processor looks too short a
   * way ahead to overlap one long chain of arithmetic with the next.
   */
  sideBySide<T>(pieces: readonly T[], build: (piece: T) => void): void {
    const { statements } = this.scopes[this.depth];
    const first = statements.length;
    const blocks = pieces.map((piece) => {
      build(piece);
      return statements.splice(first);
    });
    statements.push(...interleave(blocks));
  }

  barrier(): void {
    this.append({ kind: 'barrier' });
  }

  /** How many scopes out from the kernel's setup an operand is defined. */
  depthOf(operand: Operand): number {
    return operand.kind === 'literal' ? 0 : this.depths[operand.id];
  }

  /** Whether the block that defines an operand is still open. */
  isVisible(operand: Operand): boolean {
    return (
      operand.kind === 'literal' || this.scopes[this.depths[operand.id]] === this.homes[operand.id]
    );
  }

  private get depth(): number {
    return this.scopes.length - 1;
  }

  private divide(instruction: 'div' | 'rem', x: Input, y: Input): Operand {
    const args = this.unify([x, y]);
    if (args[0].scalar === 'f32' || args[0].scalar === 'f64') return this.op(instruction, ...args);
    // An integer division can trap, but only by a divisor that its caller has already made safe.
    return this.perLane(args, (a, b) => this.op(instruction, a, b));
  }

  private unify(inputs: readonly Input[], leastLanes = 1): Operand[] {
    const operands = inputs.filter(isOperand);
    const lanes = operands.reduce((most, operand) => Math.max(most, operand.lanes), leastLanes);
    return inputs.map((input) => {
      if (isOperand(input)) return this.splat(input, lanes);
      const { scalar } = operands[0];
      return isFixed(input)
        ? literal(scalar, input, lanes)
        : this.splat(this.bitcast(this.size(input), scalar), lanes);
    });
  }

  private compute(instruction: Instruction, type: RegisterType, args: readonly Operand[]): Operand {
    return this.pure(instruction, type, args, (result) => ({
      kind: 'compute',
      result,
      instruction,
      args,
    }));
  }

  private pure(
    what: string,
    type: RegisterType,
    args: readonly Operand[],
    statement: (result: Register) => Statement,
  ): Register {
    if (args.some((arg) => arg.kind === 'register' && this.variables.has(arg))) {
      return this.define(type, this.depth, statement);
    }
    const key = `${what} ${type.scalar}${type.lanes} ${args.map(operandKey).join(' ')}`;
    const open = this.isInSetup ? this.scopes.slice(0, 1) : this.scopes;
    for (const scope of open) {
      const known = scope.known.get(key);
      if (known) return known;
    }
    const branch = open.findLastIndex((scope) => scope.isBranch);
    const depth = Math.max(0, branch, ...args.map((arg) => this.depthOf(arg)));
    const result = this.define(type, depth, statement);
    this.scopes[depth].known.set(key, result);
    return result;
  }

  private define(
    type: RegisterType,
    depth: number,
    statement: (result: Register) => Statement,
  ): Register {
    const result = this.register(type, depth);
    this.scopes[depth].statements.push(statement(result));
    return result;
  }

  private register({ scalar, lanes }: RegisterType, depth: number): Register {
    this.homes.push(this.scopes[depth]);
    return { kind: 'register', id: this.depths.push(depth) - 1, scalar, lanes };
  }

  private append(statement: Statement): void {
    this.scopes[this.depth].statements.push(statement);
  }

  private branch(build: () => void): Statement[] {
    this.scopes.push(newScope(true));
    build();
    return this.scopes.pop()!.statements;
  }
}

function isOperand(input: Input): input is Operand {
  return typeof input === 'object' && 'kind' in input;
}

function newScope(isBranch: boolean): Scope {
  return { statements: [], known: new Map(), isBranch };
}

function operandKey(operand: Operand): string {
  if (operand.kind === 'register') return `r${operand.id}`;
  return `${operand.scalar}:${Object.is(operand.value, -0) ? '-0' : operand.value}`;
}
