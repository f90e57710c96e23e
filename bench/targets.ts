import { awkward, imported, large, rounded, standard, type Workload } from './workloads.ts';

export const backends = ['wasm', 'wasm1', 'webgpu', 'native'] as const;
export type Backend = (typeof backends)[number];

export const contenders = [
  'tracefuse',
  'jax-js',
  'tfjs',
  'pytorch',
  'pytorch2',
  'pytorch2-compiled',
  'jax',
  'onnxruntime',
] as const;
export type Contender = (typeof contenders)[number];

/** A peer, and the backend on which it runs. */
export type Rival = readonly [Contender, Backend];

/** How many times as fast as the fastest of some rivals we mean to be, by workload. */
export interface Goal {
  readonly backend: Backend;
  readonly rivals: readonly Rival[];
  /** Those on which the rivals run. */
  readonly workloads: Readonly<Record<string, Workload>>;
  readonly speedups: Readonly<Record<string, number>>;
}

// Under Node, both JavaScript peers run Wasm on one thread.
const wasmPeers: Rival[] = [
  ['jax-js', 'wasm1'],
  ['tfjs', 'wasm1'],
];

const small = { ...standard, ...awkward };
const natively = (...peers: Contender[]): Rival[] => peers.map((peer) => [peer, 'native']);

export const goals: readonly Goal[] = [
  {
    backend: 'wasm',
    rivals: wasmPeers,
    workloads: small,
    speedups: {
      matmul: 2,
      'mlp-train': 2.5,
      'convnet-train': 100,
      'convnet-infer': 1.8,
      'gpt-train': 3,
    },
  },
  {
    backend: 'wasm',
    rivals: [['onnxruntime', 'wasm']],
    workloads: imported,
    speedups: { minilm: 1.7, 'bert-base': 1.7, resnet50: 1.7, vit: 1.7 },
  },
  { backend: 'wasm1', rivals: wasmPeers, workloads: small, speedups: {} },
  {
    backend: 'webgpu',
    rivals: [
      ['jax-js', 'webgpu'],
      ['tfjs', 'webgpu'],
    ],
    workloads: small,
    speedups: {
      matmul: 2,
      'mlp-train': 2,
      'convnet-train': 2,
      'convnet-infer': 1.5,
      'gpt-train': 2,
    },
  },
  {
    backend: 'native',
    rivals: natively('pytorch', 'pytorch2', 'pytorch2-compiled', 'jax', 'onnxruntime'),
    workloads: { ...standard, ...large, ...rounded, ...imported },
    speedups: {
      'convnet-train': 3,
      'gpt-train': 2.5,
      'dcgan-train': 2,
      'gpt2-train': 1.5,
      'resnet18-train': 1.7,
      'lstm-train': 1.5,
      'long-train': 1.8,
      'gpt2-train-bf16': 1.3,
      matmul: 0.95,
      minilm: 1.2,
      'bert-base': 1.3,
      resnet50: 1.15,
      vit: 1,
    },
  },
  {
    backend: 'native',
    rivals: natively('pytorch', 'pytorch2'),
    workloads: awkward,
    speedups: Object.fromEntries(Object.keys(awkward).map((name) => [name, 0.9])),
  },
  { backend: 'native', rivals: natively('onnxruntime'), workloads: awkward, speedups: {} },
];

type ByWorkload = Partial<Record<Backend, Readonly<Record<string, number>>>>;

export const coldCompileLimitsMs: ByWorkload = {
  wasm: { 'convnet-train': 1000, 'gpt-train': 3000 },
  native: { 'convnet-train': 5000, 'gpt-train': 15000 },
};

export const cachedCompileLimitsMs: ByWorkload = {
  native: { 'convnet-train': 500, 'gpt-train': 500 },
};

export const ceilingShares: ByWorkload = { wasm: { 'resnet18-infer': 0.5 } };
