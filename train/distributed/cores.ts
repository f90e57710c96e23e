import { nodeBuiltin, usableCores } from '../../tracer/internal.ts';
import type { Mpi } from './mpi.ts';

/** Divides the cores that this rank may use by the number of ranks that may use the same. */
export function shareCores(mpi: Mpi): void {
  const own = nodeBuiltin('crypto').createHash('sha256').update(whereabouts()).digest();
  const places = new Float64Array(mpi.size);
  places[mpi.rank] = own.readUIntLE(0, 6);
  const sharing = mpi.allReduce(places, 'sum').filter((place) => place === places[mpi.rank]).length;
  if (sharing === 1) return;
  process.env.TRACEFUSE_THREADS ||= String(Math.max(1, Math.floor(usableCores() / sharing)));
}

/** The machine and, on Linux, the cores to which a launcher or a container has bound this process. */
function whereabouts(): string {
  const { existsSync, readFileSync } = nodeBuiltin('fs');
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  return `${nodeBuiltin('os').hostname()} ${/^Cpus_allowed:.*/m.exec(status)?.[0]}`;
}
