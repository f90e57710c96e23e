// Workloads are data, so that every contender builds the very same thing.

export interface DenseSpec {
  readonly type: 'dense';
  readonly inputs: number;
  readonly outputs: number;
  readonly relu: boolean;
}

/** Keeps the picture's size at stride 1, and is followed by relu. */
export interface ConvSpec {
  readonly type: 'conv';
  readonly kernel: number;
  readonly inputs: number;
  readonly outputs: number;
  readonly stride: number;
  readonly groups: number;
}

export type LayerSpec = DenseSpec | ConvSpec | { readonly type: 'maxPool' | 'flatten' };

export interface Matmul {
  readonly kind: 'matmul';
  readonly sizes: readonly [rows: number, inner: number, columns: number];
  /** The operand that is stored transposed. */
  readonly transposed?: 'a' | 'b';
}

/** A classifier. Training it is one Adam step on the cross-entropy. */
export interface Network {
  readonly kind: 'network';
  readonly input: readonly number[];
  readonly layers: readonly LayerSpec[];
}

export interface Gpt {
  readonly kind: 'gpt';
  readonly batch: number;
  readonly vocabulary: number;
  readonly context: number;
  readonly width: number;
  readonly heads: number;
  readonly blocks: number;
}

export interface Dcgan {
  readonly kind: 'dcgan';
  readonly batch: number;
  readonly dropout: number;
}

export interface Lstm {
  readonly kind: 'lstm';
  readonly input: readonly [batch: number, time: number, features: number];
  readonly hidden: number;
  readonly classes: number;
}

export interface ResNet18 {
  readonly kind: 'resnet18';
  readonly input: readonly number[];
}

/** A model that PyTorch exports: the hub's with its trained weights, or torchvision's with seeded ones. */
export interface Imported {
  readonly kind: 'imported';
  readonly library: 'transformers' | 'torchvision';
  readonly model: string;
  /** Of token ids, or of pictures. */
  readonly input: readonly number[];
}

export type Workload = (Matmul | Network | Gpt | Dcgan | Lstm | ResNet18 | Imported) & {
  readonly gflop: number;
  /** PyTorch then runs under autocast. */
  readonly precision?: 'bf16';
  /** Adam's. A workload without one is inference. */
  readonly learningRate?: number;
};

export const classCount = 10;

export function dense(inputs: number, outputs: number, relu = false): DenseSpec {
  return { type: 'dense', inputs, outputs, relu };
}

function conv(
  kernel: number,
  inputs: number,
  outputs: number,
  { stride = 1, groups = 1 } = {},
): ConvSpec {
  return { type: 'conv', kernel, inputs, outputs, stride, groups };
}

const maxPool: LayerSpec = { type: 'maxPool' };
const flatten: LayerSpec = { type: 'flatten' };

function matmul(sizes: Matmul['sizes'], transposed?: Matmul['transposed']): Workload {
  return { kind: 'matmul', sizes, transposed, gflop: (2 * sizes[0] * sizes[1] * sizes[2]) / 1e9 };
}

/** The forward pass's multiplications and additions, for each layer with weights. */
function layerGflops(
  [batch, , firstSide]: readonly number[],
  layers: readonly LayerSpec[],
): number[] {
  let side = firstSide;
  const products: number[] = [];
  for (const layer of layers) {
    if (layer.type === 'maxPool') side = Math.floor(side / 2);
    if (layer.type === 'dense') products.push(layer.inputs * layer.outputs);
    if (layer.type === 'conv') {
      side = Math.ceil(side / layer.stride);
      products.push(((side * layer.kernel) ** 2 * layer.inputs * layer.outputs) / layer.groups);
    }
  }
  return products.map((count) => (2 * batch * count) / 1e9);
}

function inference(input: readonly number[], layers: readonly LayerSpec[]): Workload {
  const gflop = layerGflops(input, layers).reduce((sum, each) => sum + each);
  return { kind: 'network', input, layers, gflop };
}

export function training(input: readonly number[], layers: readonly LayerSpec[]): Workload {
  const forward = inference(input, layers);
  // Each layer has two gradients as costly as itself, but the first needs none for its input.
  const gflop = 3 * forward.gflop - layerGflops(input, layers)[0];
  return { ...forward, gflop, learningRate: 1e-3 };
}

export const convnet = [
  conv(3, 1, 16),
  maxPool,
  conv(3, 16, 32),
  maxPool,
  conv(3, 32, 32),
  maxPool,
  flatten,
  dense(288, classCount),
];

export const gpt: Gpt = {
  kind: 'gpt',
  batch: 16,
  vocabulary: 96,
  context: 64,
  width: 128,
  heads: 4,
  blocks: 4,
};

const picture = [1, 3, 224, 224];

function exported(model: string, input: readonly number[], gflop: number): Workload {
  const library = model.includes('/') ? 'transformers' : 'torchvision';
  return { kind: 'imported', library, model, input, gflop };
}

export const standard: Readonly<Record<string, Workload>> = {
  matmul: matmul([1024, 1024, 1024]),
  'mlp-train': training([1024, 784], [dense(784, 32, true), dense(32, classCount)]),
  'convnet-train': training([128, 1, 28, 28], convnet),
  'convnet-infer': inference([128, 1, 28, 28], convnet),
  'gpt-train': { ...gpt, gflop: 5, learningRate: 1e-3 },
  'dcgan-train': { kind: 'dcgan', batch: 32, dropout: 0.3, gflop: 10, learningRate: 2e-4 },
  'resnet18-infer': exported('resnet18', picture, 3.6),
};

const gpt2: Gpt = {
  kind: 'gpt',
  batch: 2,
  vocabulary: 50_257,
  context: 256,
  width: 768,
  heads: 12,
  blocks: 12,
};

export const large: Readonly<Record<string, Workload>> = {
  'long-train': {
    ...gpt,
    batch: 1,
    context: 4096,
    width: 256,
    blocks: 2,
    gflop: 91,
    learningRate: 1e-3,
  },
  'gpt2-train': { ...gpt2, gflop: 387, learningRate: 1e-4 },
  'resnet18-train': { kind: 'resnet18', input: [16, 3, 128, 128], gflop: 55.6, learningRate: 1e-4 },
  'lstm-train': {
    kind: 'lstm',
    input: [32, 100, 128],
    hidden: 256,
    classes: 96,
    gflop: 7.2,
    learningRate: 1e-3,
  },
};

/** Apart from the large ones, as PyTorch takes many minutes for it on a processor without bf16. */
export const rounded: Readonly<Record<string, Workload>> = {
  'gpt2-train-bf16': { ...gpt2, gflop: 387, learningRate: 1e-4, precision: 'bf16' },
};

const miniLm = 'sentence-transformers/all-MiniLM-L6-v2';

export const imported: Readonly<Record<string, Workload>> = {
  'minilm-short': exported(miniLm, [1, 16], 0.34),
  minilm: exported(miniLm, [8, 128], 22.9),
  'bert-base': exported('google-bert/bert-base-uncased', [1, 128], 22.3),
  resnet50: exported('microsoft/resnet-50', picture, 8.2),
  vit: exported('google/vit-base-patch16-224', picture, 35.1),
  mobilenet: exported('mobilenet_v3_large', picture, 0.43),
};

function headed(body: readonly LayerSpec[], features: number): LayerSpec[] {
  return [...body, maxPool, flatten, dense(features, classCount)];
}

const oddChannels = headed([conv(3, 3, 50), maxPool, conv(3, 50, 50)], 50 * 7 * 7);
const pointwise = headed([conv(1, 3, 50), conv(1, 50, 128), conv(1, 128, 50)], 50 * 7 * 7);
const depthwise = headed(
  [conv(1, 3, 50), conv(3, 50, 50, { groups: 50 }), conv(3, 50, 50, { groups: 50 })],
  50 * 14 * 14,
);
const strided = headed([conv(5, 3, 24, { stride: 2 }), conv(3, 24, 50, { stride: 2 })], 50 * 4 * 4);

/** Shapes that suit no tile, to show where speed falls off a cliff. */
export const awkward: Readonly<Record<string, Workload>> = {
  'matmul-primes': matmul([509, 523, 541]),
  'matmul-one-row': matmul([1, 2048, 2048]),
  'matmul-one-column': matmul([2048, 2048, 1]),
  'matmul-narrow': matmul([8192, 512, 3]),
  'matmul-short-inner': matmul([1024, 3, 1024]),
  'matmul-long-inner': matmul([16, 32768, 16]),
  'matmul-transposed-a': matmul([768, 768, 768], 'a'),
  'matmul-transposed-b': matmul([768, 768, 768], 'b'),
  'mlp-train-37': training([37, 785], [dense(785, 250, true), dense(250, classCount)]),
  'convnet-infer-1': inference([1, 1, 28, 28], convnet),
  'convnet-train-1': training([1, 1, 28, 28], convnet),
  'convnet-train-37': training([37, 1, 28, 28], convnet),
  'odd-channels-infer': inference([37, 3, 30, 30], oddChannels),
  'odd-channels-train': training([37, 3, 30, 30], oddChannels),
  'pointwise-train': training([37, 3, 14, 14], pointwise),
  'depthwise-infer': inference([37, 3, 28, 28], depthwise),
  'depthwise-train': training([37, 3, 28, 28], depthwise),
  'strided-train': training([37, 3, 33, 33], strided),
};

export const workloads = { ...standard, ...large, ...rounded, ...imported, ...awkward };
