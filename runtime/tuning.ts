import { noLengths } from '../ir/fixed-program.ts';
import type { CompiledKernel, Contest, Location, Program } from '../ir/program.ts';
import { valueOf } from '../ir/sizes/formula.ts';
import type { Backend, DeviceBuffer } from './backend.ts';
import { recallWinner, rememberWinner } from './winners.ts';

/** A timing repeats its kernel for about this long, to outweigh the cost of waiting for a GPU. */
const sampleMilliseconds = 10;
const maxRepeats = 64;
const samples = 3;
/** A candidate must beat the compiler's choice by more than noise. */
const margin = 0.95;

/** The fastest candidate on this device. It is timed once, and remembered. */
export async function fastest(backend: Backend, contest: Contest): Promise<CompiledKernel> {
  const { candidates, argumentBytes, lengths = noLengths } = contest;
  const question = [backend.description, ...candidates.map(({ code }) => code)].join('\n');
  const known = candidates[(await recallWinner(question)) ?? -1];
  if (known) return known;

  const buffers: DeviceBuffer[] = [];
  try {
    for (const bytes of argumentBytes) {
      buffers.push(backend.allocate(bytes));
      backend.write(buffers.at(-1)!, new Uint8Array(bytes));
    }
    if (lengths.size > 0) {
      buffers.push(backend.allocate(4 * lengths.size));
      backend.write(buffers.at(-1)!, new Uint8Array(Int32Array.from(lengths.values()).buffer));
    }
    const times: number[] = [];
    for (const kernel of candidates) {
      const fixed =
        lengths.size > 0 ? { ...kernel, tasks: valueOf(kernel.tasks, lengths) } : kernel;
      times.push(await timeKernel(backend, fixed, buffers));
    }
    times[0] *= margin;
    const winner = times.indexOf(Math.min(...times));
    await rememberWinner(question, winner);
    return candidates[winner];
  } finally {
    for (const buffer of buffers) backend.free(buffer);
  }
}

async function timeKernel(
  backend: Backend,
  kernel: CompiledKernel,
  buffers: readonly DeviceBuffer[],
): Promise<number> {
  const once = await leastTime(backend, repeating(backend, kernel, 1), buffers, 2);
  const repeats = Math.min(maxRepeats, Math.floor(sampleMilliseconds / once));
  if (repeats <= 1) return once;
  return (
    (await leastTime(backend, repeating(backend, kernel, repeats), buffers, samples)) / repeats
  );
}

async function leastTime(
  backend: Backend,
  program: Program,
  buffers: readonly DeviceBuffer[],
  runs: number,
): Promise<number> {
  const executable = await backend.load(program);
  try {
    let least = Infinity;
    for (let run = 0; run < runs; run++) {
      const start = performance.now();
      const [marker] = await executable.run(buffers);
      // Reading waits for all the work before it.
      await backend.read(marker);
      least = Math.min(least, performance.now() - start);
      backend.free(marker);
    }
    return least;
  } finally {
    executable.dispose();
  }
}

function repeating({ target }: Backend, kernel: CompiledKernel, count: number): Program {
  const args = kernel.writes.map((_, index): Location => ({ space: 'input', index }));
  return {
    target,
    inputs: [],
    outputs: [{ dtype: 'u32', shape: [] }],
    aliases: [],
    constants: [],
    arenas: [],
    kernels: [kernel],
    steps: [{ kind: 'repeat', count, steps: [{ kind: 'dispatch', kernel: 0, args, layers: [] }] }],
  };
}
