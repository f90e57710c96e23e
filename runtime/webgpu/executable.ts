import type { FixedProgram, Program, Step, Location } from '../../ir/program.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import { bytesOf } from '../../ir/types.ts';
import type { DeviceBuffer, Executable, Profiled } from '../backend.ts';
import { ByLengths } from '../by-lengths.ts';
import type { Allocation, BufferPool } from './buffers.ts';
import type { Connection } from './connection.ts';
import type { Locate, Recorder } from './recorder.ts';
import type { Gathering, Slabs } from './slabs.ts';
import { type Command, submissionsOf, workOf } from './submissions.ts';
import { download, upload } from './transfers.ts';

/** The buffers that a program keeps from run to run. */
interface Resident {
  readonly constant: readonly Allocation[];
  /** With named axes, each grows to the most that a call has needed. */
  readonly arena: Allocation[];
}

export class WebGpuExecutable implements Executable {
  private readonly connection: Connection;
  private readonly pool: BufferPool;
  private readonly slabs: Slabs;
  private readonly program: Program;
  private readonly fixed: ByLengths<FixedProgram>;
  private readonly recorder: Recorder;
  private resident: Resident | undefined;
  private isDisposed = false;
  private running = 0;

  constructor(
    connection: Connection,
    pool: BufferPool,
    slabs: Slabs,
    program: Program,
    recorder: Recorder,
  ) {
    this.slabs = slabs;
    this.connection = connection;
    this.pool = pool;
    this.program = program;
    this.recorder = recorder;
    this.fixed = new ByLengths(program, (fixed) => fixed);
    this.resident = this.allocateResident();
  }

  async run(inputs: readonly DeviceBuffer[], lengths?: Lengths): Promise<DeviceBuffer[]> {
    const program = this.fixed.at(lengths);
    return this.execute(program, inputs, async (locate, submissions) => {
      // A stretch runs whole or not at all, so a failure leaves the weights as they were.
      for await (const stretch of submissions) await this.submit(program, stretch, locate);
    });
  }

  async profile(inputs: readonly DeviceBuffer[], lengths?: Lengths): Promise<Profiled> {
    const program = this.fixed.at(lengths);
    const dispatches = dispatchesIn(program.steps);
    const times = new Map<Step, number>(dispatches.map((step) => [step, 0]));
    const outputs = await this.execute(program, inputs, async (locate, submissions) => {
      await this.connection.idle();
      for await (const stretch of submissions)
        for (const command of stretch.flat()) {
          const start = performance.now();
          await this.submit(program, [[command]], locate);
          await this.connection.idle();
          times.set(command.step, (times.get(command.step) ?? 0) + performance.now() - start);
        }
    });
    return { outputs, milliseconds: dispatches.map((step) => times.get(step)!) };
  }

  dispose(): void {
    this.isDisposed = true;
    if (this.running === 0) this.release();
  }

  private submit(
    program: FixedProgram,
    stretch: readonly Command[][],
    locate: Locate,
  ): Promise<void> {
    return this.connection.submitAll(
      stretch.map((commands) => ({
        encode: (encoder) => this.recorder.record(encoder, program, commands, locate),
        work: workOf(commands),
      })),
    );
  }

  private async execute(
    program: FixedProgram,
    buffers: readonly DeviceBuffer[],
    submit: (locate: Locate, submissions: AsyncIterable<Command[][]>) => Promise<void>,
  ): Promise<DeviceBuffer[]> {
    if (this.isDisposed) throw new Error('This program was disposed. Compile it again.');
    const input = buffers.map((buffer) => this.pool.resolve(buffer));
    const fresh: Allocation[] = [];
    let gathering: Gathering | undefined;
    this.running++;
    try {
      const { constant, arena } = (this.resident ??= this.allocateResident());
      if (this.program.named) this.adapt(this.resident, program);
      const aliased = new Map(program.aliases.map((alias) => [alias.output, alias.input]));
      const output = program.outputs.map((type, at) => {
        if (aliased.has(at)) return input[aliased.get(at)!];
        fresh.push(this.pool.allocate(bytesOf(type)));
        return fresh.at(-1)!;
      });
      await this.connection.confirm([
        ...[...input, ...fresh, ...constant, ...arena].map((allocation) => allocation.filled),
        ...this.recorder.reserveTextures().map((scratch) => scratch.created),
      ]);
      gathering = await this.slabs.gather(program, input);
      // They may have been trimmed, or replaced for another program, in the meantime.
      this.recorder.reserveTextures();
      const { slabs: slab } = gathering;
      const spaces = { input, output, constant, arena, slab, prepared: [], temporary: [] };
      const locate: Locate = ({ space, index, offset: within, bytes }) => {
        const { block, offset: start } = spaces[space][index];
        if (space !== 'input' || within === undefined) this.pool.checkBinding(block.size);
        const offset = start + (within ?? 0);
        const size = bytes ?? Math.min(block.size - offset, this.pool.maxBindingBytes);
        return { block, offset, size };
      };
      const holds = async (condition: Location): Promise<boolean> => {
        const word = { offset: condition.offset ?? 0, bytes: 4 };
        return (
          await download(this.connection, spaces[condition.space][condition.index], word)
        ).some(Boolean);
      };
      await submit(locate, submissionsOf(program.steps, program.kernels, holds));
      await gathering.returnVisitors();
      return output;
    } catch (error) {
      for (const allocation of fresh) this.pool.free(allocation);
      // Any of the program's own buffers may be the one that failed, so the next run starts afresh.
      this.release();
      throw error;
    } finally {
      gathering?.end();
      if (--this.running === 0 && this.isDisposed) this.release();
    }
  }

  private adapt({ constant, arena }: Resident, { constants, arenas }: FixedProgram): void {
    upload(this.connection, constant.at(-1)!, constants.at(-1)!);
    arenas.forEach((bytes, at) => {
      const old: Allocation | undefined = arena[at];
      if (old && old.bytes >= bytes) return;
      arena[at] = this.pool.allocate(bytes);
      if (old) this.pool.free(old);
    });
  }

  private allocateResident(): Resident {
    const { constants, arenas } = this.program;
    const sizes = [...constants.map((data) => data.length), ...arenas];
    const all: Allocation[] = [];
    try {
      for (const bytes of sizes) all.push(this.pool.allocate(bytes));
    } catch (error) {
      for (const allocation of all) this.pool.free(allocation);
      throw error;
    }
    constants.forEach((data, at) => upload(this.connection, all[at], data));
    return { constant: all.slice(0, constants.length), arena: all.slice(constants.length) };
  }

  private release(): void {
    const { constant = [], arena = [] } = this.resident ?? {};
    for (const allocation of [...constant, ...arena]) this.pool.free(allocation);
    this.resident = undefined;
    this.recorder.forgetBindGroups();
  }
}

function dispatchesIn(steps: readonly Step<number>[]): Step<number>[] {
  return steps.flatMap((step) => {
    if (step.kind === 'repeat') return dispatchesIn(step.steps);
    return step.kind === 'dispatch' ? [step] : [];
  });
}
