// How a kernel would sit on a GPU, found without a clock: the index arithmetic of neighbouring
// invocations is run, through the first round of each loop. Integers that are loaded count as 0.
import { range } from '../../ir/shapes.ts';
import {
  type Address,
  type Block,
  type Instruction,
  type Kernel,
  type Operand,
  storedBytes,
} from './ir.ts';

export interface Footprint {
  readonly invocations: number;
  /** Rounds of innermost loops that one invocation makes, one after another. */
  readonly serialSteps: number;
  /** What neighbours ask global memory for, counting an address that they share once. */
  readonly globalBytes: number;
  /** Their share of the sectors that hold them. It is 1 where neighbours read neighbouring addresses. */
  readonly coalescing: number;
  readonly workgroupBytes: number;
}

/** Invocations that run in step, and the bytes that memory gives at once. */
const [warp, sector] = [32, 32];

const arithmetic: Partial<Record<Instruction, (x: number, y: number, z: number) => number>> = {
  add: (x, y) => x + y,
  sub: (x, y) => x - y,
  mul: (x, y) => x * y,
  div: (x, y) => Math.trunc(x / y),
  rem: (x, y) => x % y,
  min: (x, y) => Math.min(x, y),
  max: (x, y) => Math.max(x, y),
  eq: (x, y) => Number(x === y),
  ne: (x, y) => Number(x !== y),
  lt: (x, y) => Number(x < y),
  le: (x, y) => Number(x <= y),
  and: (x, y) => x & y,
  or: (x, y) => x | y,
  xor: (x, y) => x ^ y,
  not: (x) => Number(!x),
  shiftLeft: (x, y) => x << y,
  shiftRight: (x, y) => x >> y,
  select: (x, y, z) => (x ? y : z),
};

class Warp {
  steps = 0;
  wanted = 0;
  fetched = 0;
  /** By register, then invocation, then lane. */
  private readonly registers = new Map<number, number[][]>();
  private readonly members: number[];

  constructor({ task }: Kernel, tasks: readonly number[]) {
    this.members = range(0, tasks.length);
    this.registers.set(
      task.id,
      tasks.map((each) => [each]),
    );
  }

  /** The block runs `times` over. Gives whether it has a loop. */
  run(block: Block, active = this.members, times = 1): boolean {
    let hasLoop = false;
    // A cache holds a sector for as long as one round of a loop, so a round's accesses count together.
    const touched = new Map<number, Set<number>>();
    for (const statement of block) {
      if (statement.kind === 'compute') this.compute(statement);
      else if (statement.kind === 'variable')
        this.set(statement.result, (member, lane) => this.read(statement.value, member, lane));
      else if (statement.kind === 'load' || statement.kind === 'store')
        this.touch(statement.address, active, touched);
      else if (statement.kind === 'if') {
        const holds = (member: number): boolean => this.read(statement.condition, member) !== 0;
        for (const [branch, those] of [
          [statement.ifTrue, active.filter(holds)],
          [statement.ifFalse, active.filter((member) => !holds(member))],
        ] as const)
          if (those.length > 0 && this.run(branch, those, times)) hasLoop = true;
      } else if (statement.kind === 'loop') {
        const { counter, start, stop, step, body } = statement;
        const roundsOf = (member: number): number =>
          Math.ceil((this.read(stop, member) - this.read(start, member)) / step);
        const [those, rounds] = [
          active.filter((member) => roundsOf(member) > 0),
          Math.max(0, ...active.map(roundsOf)),
        ];
        this.set(counter, (member) => this.read(start, member));
        if (rounds > 0 && !this.run(body, those, times * rounds)) this.steps += times * rounds;
        hasLoop ||= rounds > 0;
      }
    }
    for (const bytes of touched.values()) {
      this.wanted += times * bytes.size;
      this.fetched +=
        times * sector * new Set(Array.from(bytes, (byte) => Math.floor(byte / sector))).size;
    }
    return hasLoop;
  }

  private read(operand: Operand, member: number, lane = 0): number {
    if (operand.kind === 'literal') return operand.value;
    return this.registers.get(operand.id)?.[member][lane % operand.lanes] ?? 0;
  }

  private set(
    { id, lanes }: { id: number; lanes: number },
    valueOf: (member: number, lane: number) => number,
  ): void {
    this.registers.set(
      id,
      this.members.map((member) => range(0, lanes).map((lane) => valueOf(member, lane))),
    );
  }

  private compute({
    result,
    instruction,
    args,
  }: Extract<Block[number], { kind: 'compute' }>): void {
    if (result.scalar === 'f32') return;
    this.set(result, (member, lane) => {
      if (instruction === 'pack') return this.read(args[lane], member);
      if (instruction === 'extract') return this.read(args[0], member, this.read(args[1], member));
      const [x, y, z] = args.map((arg) => this.read(arg, member, lane));
      const value = arithmetic[instruction]?.(x, y, z) ?? x;
      return result.scalar === 'u32' ? value >>> 0 : value | 0;
    });
  }

  private touch(
    { memory, index, offset, stride, count }: Address,
    active: readonly number[],
    touched: Map<number, Set<number>>,
  ): void {
    if (memory.space !== 'argument') return;
    const [width, bytes] = [
      storedBytes[memory.stored],
      touched.get(memory.id) ?? new Set<number>(),
    ];
    touched.set(memory.id, bytes);
    for (const member of active) {
      for (const lane of range(0, count)) {
        const element =
          this.read(index, member, lane) + offset + (index.lanes === 1 ? lane * stride : 0);
        for (const byte of range(0, width)) bytes.add(element * width + byte);
      }
    }
  }
}

/** Of a kernel with no named axis, from the invocations at its middle. */
export function footprintOf(kernel: Kernel): Footprint {
  const { tasks, workgroupSize, memories } = kernel;
  const first = workgroupSize * Math.floor(tasks / workgroupSize / 2);
  const neighbours = range(first, Math.min(tasks, first + Math.min(warp, workgroupSize)));
  const sample = new Warp(kernel, neighbours);
  sample.run([...kernel.setup, ...kernel.body]);
  const shared = memories.filter(({ space }) => space === 'workgroup');
  return {
    invocations: tasks,
    serialSteps: Math.max(1, sample.steps),
    globalBytes: (sample.wanted * tasks) / (neighbours.length || 1),
    coalescing: sample.fetched === 0 ? 1 : sample.wanted / sample.fetched,
    workgroupBytes: shared.reduce(
      (sum, { stored, length }) => sum + storedBytes[stored] * length,
      0,
    ),
  };
}
