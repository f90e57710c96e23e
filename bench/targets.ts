export const backends = ['wasm', 'wasm1', 'webgpu', 'native'] as const;
export type Backend = (typeof backends)[number];

export const contenders = [
  'tracefuse',
  'jax-js',
  'tfjs',
  'pytorch',
  'pytorch2',
  'onnxruntime',
] as const;
export type Contender = (typeof contenders)[number];

/** A peer, and the backend on which it runs. */
export type Rival = readonly [Contender, Backend];

/** How many times as fast as the fastest of some rivals we mean to be, by workload. */
export interface Goal {
  readonly backend: Backend;
  readonly rivals: readonly Rival[];
  readonly speedups: Readonly<Record<string, number>>;
}

// Under Node, both JavaScript peers run Wasm on one thread.
const wasmPeers: Rival[] = [
  ['jax-js', 'wasm1'],
  ['tfjs', 'wasm1'],
];

export const goals: readonly Goal[] = [
  {
    backend: 'wasm',
    rivals: wasmPeers,
    speedups: {
      matmul: 2,
      'mlp-train': 2.5,
      'convnet-train': 100,
      'convnet-infer': 1.8,
      'gpt-train': 3,
    },
  },
  { backend: 'wasm', rivals: [['pytorch', 'native']], speedups: { 'dcgan-train': 1 / 2.5 } },
  { backend: 'wasm1', rivals: wasmPeers, speedups: {} },
  {
    backend: 'webgpu',
    rivals: [
      ['jax-js', 'webgpu'],
      ['tfjs', 'webgpu'],
    ],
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
    rivals: [['pytorch', 'native']],
    speedups: {
      matmul: 0.9,
      'mlp-train': 2,
      'convnet-train': 2,
      'convnet-infer': 3,
      'gpt-train': 1.5,
      'dcgan-train': 2,
      'resnet18-infer': 1.5,
    },
  },
  {
    backend: 'native',
    rivals: [['pytorch2', 'native']],
    speedups: { 'long-train': 1.8, 'gpt2-train': 1, 'gpt2-train-bf16': 1.3 },
  },
  {
    backend: 'native',
    rivals: [['onnxruntime', 'native']],
    speedups: { matmul: 1, 'convnet-infer': 0.9, 'resnet18-infer': 0.8 },
  },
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
