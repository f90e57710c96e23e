import type { Program } from '../../ir/program.ts';
import type { Allocation, BufferPool, Lodging } from './buffers.ts';
import type { Connection } from './connection.ts';
import type { PipelineCache } from './pipelines.ts';
import { copyWords, type Move, type Stretch, stretchOf } from './transfers.ts';

/** An input that cannot move into its slab, and its place there. */
type Visit = readonly [input: Allocation, place: Stretch];

/** The slabs of one run. */
export interface Gathering {
  readonly slabs: readonly Allocation[];
  /** Copies new values out to the inputs that only visit. */
  returnVisitors(): Promise<void>;
  end(): void;
}

/**
 * Moves tensors into the slabs that a program wants, and out of those that are in its way. They stay
 * where they are put, so a run copies only after another program has grouped them in its own way.
 */
export class Slabs {
  private readonly connection: Connection;
  private readonly pool: BufferPool;
  private readonly pipelines: PipelineCache;

  constructor(connection: Connection, pool: BufferPool, pipelines: PipelineCache) {
    this.connection = connection;
    this.pool = pool;
    this.pipelines = pipelines;
  }

  async gather(
    { slabs: wanted = [], aliases }: Pick<Program, 'slabs' | 'aliases'>,
    inputs: readonly Allocation[],
  ): Promise<Gathering> {
    const members = new Set(wanted.flatMap((slab) => slab.inputs.map((input) => inputs[input])));
    // A kernel may not write one part of a buffer while it reads another.
    const loose = aliases.map(({ input }) => inputs[input]).filter((input) => !members.has(input));
    const lodgings: Lodging[] = [];
    const visits: Visit[] = [];
    const repeated = repeatedIn(inputs);
    const stragglers = this.pool.takeStragglers().filter((each) => !members.has(each));
    const mayMove = (input: Allocation): boolean => !input.isPinned && !repeated.has(input);
    const end = (): void => lodgings.forEach((lodging) => this.pool.leave(lodging));
    try {
      const doubled = [...repeated].filter((input) => members.has(input));
      await this.evict([...new Set([...doubled, ...loose, ...stragglers])]);
      for (const slab of wanted) {
        const own = slab.inputs.map((input) => inputs[input]);
        const lodging = this.lodgingFor(own, slab.starts, lodgings);
        lodgings.push(lodging);
        const visitors = await this.fill(lodging, own, slab.starts, mayMove);
        if (slab.isState) visits.push(...visitors);
      }
    } catch (error) {
      end();
      throw error;
    }
    const slabs = lodgings.map(({ slab }) => slab);
    return { slabs, returnVisitors: () => this.copyOut(visits), end };
  }

  /** Gives these a buffer each, if they lie in a slab. */
  async evict(allocations: readonly (Allocation | undefined)[]): Promise<void> {
    const tenants = allocations.filter((each): each is Allocation => each?.lodging !== undefined);
    if (tenants.length === 0) return;
    const homes: Allocation[] = [];
    try {
      for (const { bytes } of tenants) homes.push(this.pool.allocate(bytes));
      await this.connection.confirm(homes.map(({ filled }) => filled));
      // One may have been freed in the meantime.
      const moves = [...tenants.keys()].filter((i) => tenants[i].lodging);
      const copied = this.copy(moves.map((i) => [stretchOf(tenants[i]), stretchOf(homes[i])]));
      for (const i of moves) this.pool.moveOut(tenants[i], homes[i]);
      await copied;
    } finally {
      for (const home of homes) this.pool.free(home);
    }
  }

  /** The slab of this layout that some members lie in already, or else a new one. */
  private lodgingFor(
    members: readonly Allocation[],
    starts: readonly number[],
    taken: readonly Lodging[],
  ): Lodging {
    const layout = starts.join();
    const settled = members.find(
      ({ lodging, offset }, i) =>
        lodging?.layout === layout && offset === starts[i] && !taken.includes(lodging),
    );
    const lodging = settled?.lodging ?? this.pool.openLodging(starts.at(-1)!, layout);
    lodging.holds++;
    return lodging;
  }

  private async fill(
    lodging: Lodging,
    members: readonly Allocation[],
    starts: readonly number[],
    mayMove: (member: Allocation) => boolean,
  ): Promise<Visit[]> {
    const { slab, tenants } = lodging;
    const absent = [...members.keys()].filter((i) => tenants.get(starts[i]) !== members[i]);
    if (absent.length === 0) return [];
    await this.connection.confirm([slab.filled]);
    await this.evict(absent.map((i) => tenants.get(starts[i])));
    const placeOf = (i: number): Stretch => ({
      buffer: slab.block.buffer,
      offset: starts[i],
      bytes: members[i].bytes,
    });
    await this.copy(absent.map((i) => [stretchOf(members[i]), placeOf(i)]));
    const visits: Visit[] = [];
    for (const i of absent) {
      if (mayMove(members[i])) this.pool.moveIn(members[i], lodging, starts[i]);
      else visits.push([members[i], placeOf(i)]);
    }
    return visits;
  }

  private copy(moves: readonly Move[]): Promise<void> {
    return this.connection.confirm([
      this.connection.submit((encoder) => {
        for (const [from, to] of moves)
          encoder.copyBufferToBuffer(from.buffer, from.offset, to.buffer, to.offset, from.bytes);
      }),
    ]);
  }

  private async copyOut(visits: readonly Visit[]): Promise<void> {
    if (visits.length === 0) return;
    const moves = visits.map(([input, place]) => [place, stretchOf(input)] as const);
    await copyWords(this.connection, this.pipelines, moves);
  }
}

function repeatedIn(inputs: readonly Allocation[]): Set<Allocation> {
  const [seen, repeated] = [new Set<Allocation>(), new Set<Allocation>()];
  for (const input of inputs) (seen.has(input) ? repeated : seen).add(input);
  return repeated;
}
