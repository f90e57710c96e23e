import { globalRng } from '../../tracer/internal.ts';
import { shareCores } from './cores.ts';
import { startMpi } from './mpi.ts';
import { World } from './world.ts';

/** MPI starts once in a process. */
let started: Promise<World> | undefined;

/**
 * Joins the other processes of an MPI job. Without a launcher, it gives a world of one. Call it
 * before anything is computed, since it decides how many threads this rank uses.
 */
export function initDistributed(): Promise<World> {
  return (started ??= start());
}

async function start(): Promise<World> {
  const mpi = await startMpi();
  if (mpi) shareCores(mpi);
  const world = new World(mpi);
  // Even with no seed, all ranks must split and shuffle the data alike.
  await world.synchronize(globalRng);
  return world;
}
