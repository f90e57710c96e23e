import { spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Contender } from '../targets.ts';
import type { Job, Measurement } from './job.ts';

export type Outcome = Measurement | { readonly cannot: string } | { readonly failed: string };

export const root = fileURLToPath(new URL('../..', import.meta.url));

const timeLimitSeconds = 900;

// We unlock relaxed SIMD on Node 20, and jax-js can use it too, so every contender gets it.
const v8Flags = process.versions.v8.startsWith('11.3.') ? ['--experimental-wasm-relaxed-simd'] : [];

export const node = (script: string): string[] => [
  process.execPath,
  ...v8Flags,
  '--import=tsx',
  `bench/${script}`,
];

// Debian's PyTorch is installed for Debian's own Python.
export const python = (script: string): string[] => ['/usr/bin/python3', '-B', `bench/${script}`];

export const tools = process.env.TRACEFUSE_TOOLS ?? join(homedir(), '.cache/tracefuse-tools');

export const python2 = (script: string): string[] =>
  python(script).with(0, join(tools, 'pytorch/bin/python'));

export const jaxFolder = join(tools, 'jax');

const commands: Record<Contender, string[]> = {
  tracefuse: node('ours/contender.ts'),
  'jax-js': node('peers/jax.ts'),
  tfjs: node('peers/tfjs.ts'),
  pytorch: python('peers/pytorch.py'),
  pytorch2: python2('peers/pytorch.py'),
  'pytorch2-compiled': [...python2('peers/pytorch.py'), '--compile'],
  jax: python('peers/jax_contender.py').with(0, join(jaxFolder, 'bin/python')),
  onnxruntime: node('peers/onnxruntime.ts'),
};

const environment: NodeJS.ProcessEnv = {
  ...process.env,
  // Weights are drawn on one device, whichever is timed.
  TRACEFUSE_DEVICE: 'wasm',
  // What the build would stamp, so that programs are cached as they are for users.
  TRACEFUSE_STAMP: String(spawnSync(process.execPath, ['scripts/stamp.js'], { cwd: root }).stdout),
  TRACEFUSE_WEBGPU_DRIVER: 'llvmpipe',
  EGL_PLATFORM: 'surfaceless',
  LP_NUM_THREADS: '2',
  OMP_NUM_THREADS: '2',
  // These would hold OpenBLAS to an older processor's kernels.
  OPENBLAS_CORETYPE: undefined,
  OPENBLAS_L2_SIZE: undefined,
};

// Keeping freed memory halves PyTorch's time on the ConvNet.
export const pytorchAllocator = {
  MALLOC_MMAP_MAX_: '0',
  MALLOC_MMAP_THRESHOLD_: '1073741824',
  MALLOC_TRIM_THRESHOLD_: '4000000000',
};

interface RunOptions {
  readonly variables?: NodeJS.ProcessEnv;
  /** Returns what the command prints, instead of showing it. */
  readonly captures?: boolean;
}

/** Runs a command to its end, and throws the end of what it complained of. */
export function run(
  [command, ...args]: string[],
  { variables, captures }: RunOptions = {},
): string {
  const { status, signal, error, stdout, stderr } = spawnSync(command, args, {
    cwd: root,
    env: { ...environment, ...variables },
    stdio: ['ignore', captures ? 'pipe' : 'inherit', 'pipe'],
    encoding: 'utf8',
    timeout: timeLimitSeconds * 1000,
    maxBuffer: 2 ** 26,
  });
  if (signal === 'SIGTERM') throw new Error(`Stopped after ${timeLimitSeconds} s.`);
  if (status !== 0)
    throw new Error(error?.message ?? (stderr.trim().slice(-3000) || `Ended by ${signal}.`));
  return stdout ?? '';
}

/** Times one contender in a process of its own. Unless `cached`, compilers find no cache, but for PyTorch's, which takes minutes. */
export function launch(contender: Contender, job: Job, cached: boolean): Outcome {
  const scratch = dirname(job.resultFile);
  const emptyCache = mkdtempSync(join(scratch, 'cache-'));
  try {
    run([...commands[contender], JSON.stringify(job)], {
      variables: {
        XDG_RUNTIME_DIR: scratch,
        HF_HOME: process.env.HF_HOME ?? join(homedir(), '.cache/huggingface'),
        ...(cached ? {} : { XDG_CACHE_HOME: emptyCache, TRACEFUSE_CACHE: emptyCache }),
        ...(contender.startsWith('pytorch') || contender === 'jax' ? pytorchAllocator : {}),
      },
    });
    return JSON.parse(readFileSync(job.resultFile, 'utf8'));
  } catch (error) {
    return { failed: (error as Error).message };
  }
}
