// How a kernel would sit on a GPU, found without a clock: the index arithmetic of neighbouring
// invocations is run, through the first round of each loop.
import { range } from '../../ir/shapes.ts';
import { sizeAt } from '../../ir/sizes/axes.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import {
  type Address,
  type Block,
  type Instruction,
  type Kernel,
  type Memory,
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

/** What a loaded integer is taken for. One may be a position in a cache, and so bound a loop. */
const guesses = [0, 2 ** 8, 2 ** 20];
/** Where among the workgroups the samples are. They are uneven, so as not to fall on the start of a row. */
const samplePlaces = [0.29, 0.61, 0.97];

/** The bytes of each memory that were asked for. */
type Touched = Map<Memory, Set<number>>;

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
  readonly members: number[];
  private readonly integerAt: (address: Address) => number;

  constructor({ task }: Kernel, tasks: readonly number[], integerAt: Warp['integerAt']) {
    this.members = range(0, tasks.length);
    this.integerAt = integerAt;
    this.set(task, (member) => tasks[member]);
  }

  /** One round of a loop, which is made `times` over. Gives whether it has a loop. */
  round(block: Block, active = this.members, times = 1): boolean {
    // A cache holds a sector for as long as a round, so its accesses count together.
    const touched: Touched = new Map();
    const hasLoop = this.run(block, active, times, touched);
    for (const bytes of touched.values()) {
      this.wanted += times * bytes.size;
      this.fetched +=
        times * sector * new Set(Array.from(bytes, (byte) => Math.floor(byte / sector))).size;
    }
    return hasLoop;
  }

  private run(block: Block, active: number[], times: number, touched: Touched): boolean {
    let hasLoop = false;
    for (const statement of block) {
      if (statement.kind === 'load' && statement.address.memory.stored === 'i32')
        this.set(statement.result, () => this.integerAt(statement.address));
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
          if (those.length > 0 && this.run(branch, those, times, touched)) hasLoop = true;
      } else if (statement.kind === 'loop') {
        const { counter, start, stop, step, body } = statement;
        const roundsOf = (member: number): number =>
          Math.ceil((this.read(stop, member) - this.read(start, member)) / step);
        const [those, rounds] = [
          active.filter((member) => roundsOf(member) > 0),
          Math.max(0, ...active.map(roundsOf)),
        ];
        this.set(counter, (member) => this.read(start, member));
        if (rounds > 0 && !this.round(body, those, times * rounds)) this.steps += times * rounds;
        hasLoop ||= rounds > 0;
      }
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
    touched: Touched,
  ): void {
    if (memory.space !== 'argument') return;
    const [width, bytes] = [storedBytes[memory.stored], touched.get(memory) ?? new Set<number>()];
    touched.set(memory, bytes);
    for (const member of active) {
      for (const lane of range(0, count)) {
        const element =
          this.read(index, member, lane) + offset + (index.lanes === 1 ? lane * stride : 0);
        for (const byte of range(0, width)) bytes.add(element * width + byte);
      }
    }
  }
}

/** `lengths` are those that the kernel's last argument holds, in order, if it has named axes. */
export function footprintOf(kernel: Kernel, lengths: Lengths): Footprint {
  const { workgroupSize, memories } = kernel;
  const tasks = sizeAt(kernel.tasks, lengths);
  const holder = lengths.size > 0 && memories.findLast(({ space }) => space === 'argument');
  const sampleAt = (place: number, guess: number): Warp => {
    const first = workgroupSize * Math.floor((place * tasks) / workgroupSize);
    const neighbours = range(first, Math.min(tasks, first + Math.min(warp, workgroupSize)));
    const sample = new Warp(kernel, neighbours, ({ memory, index }) =>
      memory === holder && index.kind === 'literal' ? [...lengths.values()][index.value] : guess,
    );
    sample.round([...kernel.setup, ...kernel.body]);
    return sample;
  };
  const samples = samplePlaces.map((place) =>
    guesses
      .map((guess) => sampleAt(place, guess))
      .reduce((longest, next) => (next.steps > longest.steps ? next : longest)),
  );
  const sumOf = (part: (sample: Warp) => number): number =>
    samples.reduce((sum, sample) => sum + part(sample), 0);
  const [wanted, fetched] = [sumOf(({ wanted }) => wanted), sumOf(({ fetched }) => fetched)];
  const shared = memories.filter(({ space }) => space === 'workgroup');
  return {
    invocations: tasks,
    serialSteps: Math.max(1, ...samples.map(({ steps }) => steps)),
    globalBytes: (wanted * tasks) / (sumOf(({ members }) => members.length) || 1),
    coalescing: fetched === 0 ? 1 : wanted / fetched,
    workgroupBytes: shared.reduce(
      (sum, { stored, length }) => sum + storedBytes[stored] * length,
      0,
    ),
  };
}
