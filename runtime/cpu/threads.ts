import { environmentVariable, isNode, nodeBuiltin } from '../platform.ts';

const maxThreads = 256;

/** Past this, one kernel's work is cut too fine to gain from more. */
const maxDefaultThreads = 32;

/** The threads asked for, else those in `TRACEFUSE_THREADS`, else one for each usable core. */
export function threadCount(requested?: number): number {
  const given = requested ?? environmentVariable('TRACEFUSE_THREADS');
  if (given === undefined) return Math.min(usableCores(), maxDefaultThreads);
  const threads = Number(given);
  if (Number.isInteger(threads) && threads >= 1 && threads <= maxThreads) return threads;
  const source = requested === undefined ? 'TRACEFUSE_THREADS' : 'threads';
  throw new RangeError(`${source} must be a whole number from 1 to ${maxThreads}, not ${given}.`);
}

/** Cores that this process may run on, and that its container's quota pays for. */
export function usableCores(): number {
  if (!isNode) return globalThis.navigator?.hardwareConcurrency ?? 1;
  const cores = Math.min(nodeBuiltin('os').availableParallelism(), cpuQuota(readIfPresent));
  return Math.max(1, Math.floor(cores));
}

/** In cores: the tightest limit on this process's control group and those above it. */
export function cpuQuota(read: (path: string) => string): number {
  let least = Infinity;
  for (const line of read('/proc/self/cgroup').split('\n')) {
    const [, controllers, group] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
    const isUnified = controllers === '';
    if (!isUnified && !controllers?.split(',').includes('cpu')) continue;
    let folder = isUnified ? '/sys/fs/cgroup' : '/sys/fs/cgroup/cpu';
    for (const name of group.split('/')) {
      if (name) folder += `/${name}`;
      const [quota, period] = isUnified
        ? read(`${folder}/cpu.max`).split(' ')
        : [read(`${folder}/cpu.cfs_quota_us`), read(`${folder}/cpu.cfs_period_us`)];
      const cores = Number(quota) / Number(period);
      if (cores > 0) least = Math.min(least, cores);
    }
  }
  return least;
}

function readIfPresent(path: string): string {
  try {
    return nodeBuiltin('fs').readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
