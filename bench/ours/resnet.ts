import type { Tensor } from 'tracefuse';
import { BatchNorm, Chain, Conv, Dense, Layer, MaxPool, relu } from 'tracefuse/nn';

function normed(kernel: number, inputs: number, outputs: number, stride: number): Chain {
  const options = { stride, pad: (kernel - 1) / 2, bias: false };
  return new Chain(new Conv([kernel, kernel], inputs, outputs, options), new BatchNorm(outputs));
}

class Block extends Layer {
  first: Chain;
  second: Chain;
  shortcut: Chain | undefined;

  constructor(inputs: number, outputs: number) {
    super();
    const stride = outputs / inputs;
    this.first = normed(3, inputs, outputs, stride);
    this.second = normed(3, outputs, outputs, 1);
    this.shortcut = stride > 1 ? normed(1, inputs, outputs, stride) : undefined;
  }

  forward(x: Tensor): Tensor {
    const inner = this.second.forward(relu(this.first.forward(x)));
    return relu(inner.add(this.shortcut?.forward(x) ?? x));
  }
}

const widths = [64, 64, 64, 128, 128, 256, 256, 512, 512];

export class ResNet18 extends Layer {
  stem: Chain = normed(7, 3, widths[0], 2);
  pool: MaxPool = new MaxPool([3, 3], { stride: 2, pad: 1 });
  blocks: Block[] = widths.slice(1).map((width, at) => new Block(widths[at], width));
  head: Dense;

  constructor(classes: number) {
    super();
    this.head = new Dense(widths.at(-1)!, classes);
  }

  forward(x: Tensor): Tensor {
    const first = this.pool.forward(relu(this.stem.forward(x)));
    const last = this.blocks.reduce((y, block) => block.forward(y), first);
    return this.head.forward(last.mean([2, 3]));
  }
}
