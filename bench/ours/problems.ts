import { rand, randInt, randn, seed, type Tensor } from 'tracefuse';
import {
  BatchNorm,
  Chain,
  Conv,
  ConvTranspose,
  Dense,
  Dropout,
  LSTM,
  MaxPool,
  flatten,
  leakyRelu,
  logitBinaryCrossEntropy,
  logitCrossEntropy,
  relu,
  stateDict,
  tanh,
  type Layer,
} from 'tracefuse/nn';
import {
  classCount,
  type Dcgan,
  type Gpt,
  type LayerSpec,
  type Matmul,
  type Workload,
} from '../workloads.ts';
import { Transformer } from './gpt.ts';
import { ResNet18 } from './resnet.ts';

/** A workload, built through the public API. */
export interface Problem {
  /** What a training step updates. */
  readonly model?: Layer;
  readonly weights: Record<string, Tensor>;
  readonly inputs: Record<string, Tensor>;
  /** The output, or for training the loss. */
  compute(model: Layer | undefined, ...inputs: Tensor[]): Tensor;
}

function problem<Model extends Layer>(
  model: Model,
  inputs: Problem['inputs'],
  compute: (model: Model, ...inputs: Tensor[]) => Tensor,
): Problem {
  return { model, weights: stateDict(model), inputs, compute };
}

function classifier(model: Layer & { forward(x: Tensor): Tensor }, x: Tensor, y: Tensor): Problem {
  return problem(model, { x, y }, (model, x, y) => logitCrossEntropy(model.forward(x), y));
}

function matmul({ sizes: [rows, inner, columns], transposed }: Matmul): Problem {
  const inputs = {
    a: randn(transposed === 'a' ? [inner, rows] : [rows, inner]),
    b: randn(transposed === 'b' ? [columns, inner] : [inner, columns]),
  };
  const compute: Problem['compute'] = (_, a, b) =>
    (transposed === 'a' ? a.transpose() : a).matmul(transposed === 'b' ? b.transpose() : b);
  return { weights: {}, inputs, compute };
}

function layerOf(spec: LayerSpec): Layer | typeof flatten {
  switch (spec.type) {
    case 'dense':
      return new Dense(spec.inputs, spec.outputs, { activation: spec.relu ? relu : undefined });
    case 'conv': {
      const { kernel, inputs, outputs, stride, groups } = spec;
      const options = { stride, groups, pad: (kernel - 1) / 2, activation: relu };
      return new Conv([kernel, kernel], inputs, outputs, options);
    }
    case 'maxPool':
      return new MaxPool([2, 2]);
    case 'flatten':
      return flatten;
  }
}

export function languageModel(sizes: Gpt, options?: { recompute: boolean }): Problem {
  const tokens = (): Tensor => randInt(0, sizes.vocabulary, [sizes.batch, sizes.context]);
  return classifier(new Transformer(sizes, options), tokens(), tokens());
}

function dcgan({ batch, dropout }: Dcgan): Problem {
  const halving = { stride: 2, pad: 1 };
  const generator = new Chain(
    new Dense(100, 256 * 7 * 7, { bias: false }),
    new BatchNorm(256 * 7 * 7),
    (x: Tensor) => relu(x).reshape([-1, 256, 7, 7]),
    new ConvTranspose([5, 5], 256, 128, { pad: 2, bias: false }),
    new BatchNorm(128),
    relu,
    new ConvTranspose([4, 4], 128, 64, { ...halving, bias: false }),
    new BatchNorm(64),
    relu,
    new ConvTranspose([4, 4], 64, 1, { ...halving, bias: false }),
    tanh,
  );
  const leaky = (x: Tensor): Tensor => leakyRelu(x, 0.2);
  const discriminator = new Chain(
    new Conv([4, 4], 1, 64, halving),
    leaky,
    new Dropout(dropout),
    new Conv([4, 4], 64, 128, halving),
    leaky,
    new Dropout(dropout),
    flatten,
    new Dense(128 * 7 * 7, 1),
  );
  const step = problem(generator, { x: randn([batch, 100]) }, (model, noise) =>
    logitBinaryCrossEntropy(discriminator.forward(model.forward(noise)), 1),
  );
  return { ...step, weights: stateDict(new Chain(generator, discriminator)) };
}

/** The same weights and data in every process. */
export async function buildProblem(workload: Workload, onnxFile = ''): Promise<Problem> {
  seed(0);
  switch (workload.kind) {
    case 'matmul':
      return matmul(workload);
    case 'network': {
      const chain = new Chain(...workload.layers.map(layerOf));
      const x = rand(workload.input);
      if (!workload.learningRate) return problem(chain, { x }, (model, x) => model.forward(x));
      return classifier(chain, x, randInt(0, classCount, [workload.input[0]]));
    }
    case 'gpt':
      return languageModel(workload);
    case 'dcgan':
      return dcgan(workload);
    case 'lstm': {
      const { input, hidden, classes } = workload;
      const chain = new Chain(new LSTM(input[2], hidden), new Dense(hidden, classes));
      return classifier(chain, randn(input), randInt(0, classes, input.slice(0, 2)));
    }
    case 'resnet18': {
      const { input } = workload;
      return classifier(new ResNet18(classCount), rand(input), randInt(0, classCount, [input[0]]));
    }
    case 'imported': {
      const { importOnnx } = await import('tracefuse/onnx');
      const model = await importOnnx(onnxFile);
      const { input } = workload;
      const inputs = { x: input.length === 2 ? randInt(1000, 20_000, input) : rand(input) };
      return { model, weights: {}, inputs, compute: (_, x) => model.forward(x) as Tensor };
    }
  }
}
