// The model, its training and its predictions. Nothing here touches the page.
import { seed, spec, tensor, trace, type Compiled, type Device, type Tensor } from 'tracefuse';
import { Chain, Conv, Dense, MaxPool } from 'tracefuse/nn';
import { flatten, logitCrossEntropy, relu, softmax } from 'tracefuse/nn';
import { adam, DataLoader, setup, train, type Hooks, type TrainOptions } from 'tracefuse/train';
import { side, type Split } from './data.ts';

const oneImage = [1, 1, side, side];

function convNet(): Chain {
  const block = (inputs: number, outputs: number): Chain =>
    new Chain(new Conv([3, 3], inputs, outputs, { pad: 1, activation: relu }), new MaxPool([2, 2]));
  return new Chain(block(1, 16), block(16, 32), block(32, 32), flatten, new Dense(288, 10));
}

function loss(model: Chain, images: Tensor, labels: Tensor): [Tensor, { accuracy: Tensor }] {
  const logits = model.forward(images);
  return [logitCrossEntropy(logits, labels), { accuracy: logits.argMax(-1).eq(labels) }];
}

export class Classifier {
  private readonly model: Chain;
  private readonly predict: Compiled<[Tensor], Tensor>;

  /** A new ConvNet, with the same starting weights every time. */
  static async create(device: 'auto' | 'webgpu' | 'wasm'): Promise<Classifier> {
    seed(0);
    const model = convNet();
    const probabilities = (image: Tensor): Tensor => softmax(model.forward(image));
    const predict = await trace(probabilities, spec(oneImage)).compile({ device });
    return new Classifier(model, predict);
  }

  private constructor(model: Chain, predict: Compiled<[Tensor], Tensor>) {
    this.model = model;
    this.predict = predict;
  }

  get device(): Device {
    return this.predict.device;
  }

  async train(
    { training, test }: { training: Split; test: Split },
    options: Pick<TrainOptions, 'epochs' | 'signal'> & { callbacks: Hooks },
  ): Promise<void> {
    const batches = new DataLoader(training, { batchSize: 50, shuffle: true, seed: 0 });
    await train(loss, this.model, batches, setup(adam({ lr: 3e-3 }), this.model), {
      ...options,
      validation: new DataLoader(test, { batchSize: 250 }),
      device: this.device,
      progress: false,
    });
  }

  /** The probability of each class, by the weights as they are now, even during training. */
  async classify(pixels: Float32Array): Promise<number[]> {
    const probabilities = await this.predict(tensor(pixels, { shape: oneImage }));
    return [...(await probabilities.data())];
  }
}
