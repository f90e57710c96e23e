import { environmentVariable, globalRng, nodeBuiltin } from '../../tracer/internal.ts';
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
  if (mpi) shareCores();
  const world = new World(mpi);
  // Even with no seed, all ranks must split and shuffle the data alike.
  await world.synchronize(globalRng);
  return world;
}

function shareCores(): void {
  const neighbours = Number(
    environmentVariable('OMPI_COMM_WORLD_LOCAL_SIZE') ??
      environmentVariable('MPI_LOCALNRANKS') ??
      1,
  );
  if (!(neighbours > 1) || environmentVariable('TRACEFUSE_THREADS')) return;
  const os = nodeBuiltin('os');
  // A launcher that binds ranks to cores has shared them out already.
  const share = Math.min(os.availableParallelism(), Math.floor(os.cpus().length / neighbours));
  process.env.TRACEFUSE_THREADS = String(Math.max(1, share));
}
