import { claimDivisor, spinMilliseconds } from '../cpu/plan.ts';
import { isNode, nodeBuiltin } from '../platform.ts';
import { rangeSpacing, word } from './protocol.ts';

export interface WorkerSetup {
  readonly memory: WebAssembly.Memory;
  readonly control: Int32Array;
  readonly thread: number;
  readonly threads: number;
}

export interface PoolWorker {
  terminate(): unknown;
}

/** Text, because bundlers leave it alone: they rewrite functions, and lose track of files. */
const serve = `function serve({ memory, control, thread, threads }) {
  const kernels = [];
  let pages = 0;

  function currentKernel() {
    // Growing by nothing makes this thread see what the caller has added.
    if (pages < control[${word.memoryPages}]) pages = memory.grow(0);
    const slot = control[${word.slot}];
    const serial = control[${word.serial}];
    if (kernels[slot]?.serial !== serial) {
      const address = control[${word.codeAddress}] >>> 0;
      const code = new Uint8Array(memory.buffer, address, control[${word.codeBytes}]).slice();
      const imports = { env: { memory, fmod: (x, y) => x % y }, Math };
      const { exports } = new WebAssembly.Instance(new WebAssembly.Module(code), imports);
      kernels[slot] = { serial, run: exports.run };
    }
    return kernels[slot].run;
  }

  function runChunks(first, end) {
    const tasks = control[${word.tasks}];
    const chunks = control[${word.chunks}];
    const scratch = control[${word.scratch}] + thread * control[${word.scratchBytes}];
    const from = Math.floor((first * tasks) / chunks);
    const to = Math.floor((end * tasks) / chunks);
    try {
      currentKernel()(control[${word.table}], scratch, from, to);
    } catch {
      Atomics.store(control, ${word.failed}, 1);
    }
  }

  function work() {
    let finished = 0;
    for (let turn = 0; turn < threads; turn++) {
      const at = ${word.ranges} + ((thread + turn) % threads) * ${rangeSpacing};
      for (;;) {
        const range = Atomics.load(control, at);
        const first = range >> 16;
        const end = range & 0xffff;
        if (first === end) break;
        const count = Math.ceil((end - first) / ${claimDivisor});
        const rest = turn === 0 ? range + (count << 16) : range - count;
        if (Atomics.compareExchange(control, at, range, rest) !== range) continue;
        if (turn === 0) runChunks(first, first + count);
        else runChunks(end - count, end);
        finished += count;
      }
    }
    const isLast = finished > 0 && Atomics.sub(control, ${word.pending}, finished) === finished;
    if (isLast && Atomics.load(control, ${word.callerSleeps})) Atomics.notify(control, ${word.pending});
  }

  function awaitChange(epoch) {
    const deadline = performance.now() + ${spinMilliseconds};
    for (let spins = 1; Atomics.load(control, ${word.epoch}) === epoch; spins++) {
      if (spins % 256 !== 0 || performance.now() < deadline) continue;
      Atomics.add(control, ${word.sleepers}, 1);
      Atomics.wait(control, ${word.epoch}, epoch);
      Atomics.sub(control, ${word.sleepers}, 1);
    }
  }

  Atomics.add(control, ${word.started}, 1);
  for (;;) {
    const epoch = Atomics.load(control, ${word.epoch});
    work();
    awaitChange(epoch);
  }
}`;

/** Starts a worker that never keeps the process alive. `onDeath` may be called more than once. */
export function startWorker(setup: WorkerSetup, onDeath: (cause: unknown) => void): PoolWorker {
  return isNode ? startInNode(setup, onDeath) : startInBrowser(setup, onDeath);
}

function startInNode(setup: WorkerSetup, onDeath: (cause: unknown) => void): PoolWorker {
  const { Worker } = nodeBuiltin('worker_threads');
  const source = `(${serve})(process.getBuiltinModule('worker_threads').workerData)`;
  // The host's loaders and preloaded modules would only slow the start.
  const worker = new Worker(source, { eval: true, workerData: setup, execArgv: [], env: {} });
  worker.on('error', onDeath).on('exit', (code) => onDeath(`exit code ${code}`));
  worker.unref();
  return worker;
}

let sourceUrl: string | undefined;

function startInBrowser(setup: WorkerSetup, onDeath: (cause: unknown) => void): PoolWorker {
  const source = `onmessage = ({ data }) => (${serve})(data);`;
  sourceUrl ??= URL.createObjectURL(new Blob([source], { type: 'text/javascript' }));
  const worker = new Worker(sourceUrl);
  worker.onerror = (event) => onDeath(event.message);
  worker.postMessage(setup);
  return worker;
}
