// Loads the state dict that save.py wrote into our layers, and compares the output with PyTorch's.
// Usage: npx tsx load.ts [FOLDER]
import type { Tensor } from 'tracefuse';
import { readSafetensors } from 'tracefuse/formats';
import { BatchNorm, Chain, Conv, Dense, Layer, LayerNorm, LSTM, MaxPool } from 'tracefuse/nn';
import { loadState, MultiHeadAttention, relu } from 'tracefuse/nn';

/** The model of save.py, with its fields' names in camel case. */
class Reader extends Layer {
  features = new Chain(
    new Conv([3, 3], 1, 4, { pad: 1 }),
    new BatchNorm(4),
    relu,
    new MaxPool([2, 2]),
  );
  rows = new LSTM(4 * 14, 16, { layers: 2, bidirectional: true });
  selfAttention = new MultiHeadAttention(32, { heads: 4 });
  norm = new LayerNorm(32);
  head = new Dense(32, 10);

  forward(images: Tensor): Tensor {
    const features = this.features.forward(images).transpose([0, 2, 1, 3]);
    const x = this.rows.forward(features.reshape([images.shape[0], 14, -1]));
    return this.head.forward(this.norm.forward(x.add(this.selfAttention.forward(x))).mean(1));
  }
}

/** Our path for a key of PyTorch's. */
function pathOf(key: string): string {
  return (
    key
      // An nn.Sequential's children are a Chain's `layers`.
      .replace(/(?<=^|\.)(?=\d+\.)/g, 'layers.')
      .replace(/(\w+)_l(\d+)(_reverse)?$/, (_, name, level, reverse) => {
        const above = level === '0' ? '' : `above.${level - 1}.`;
        return `${above}${reverse ? 'reverse.' : ''}${name}`;
      })
      .replace(/_([a-z])/g, (_, letter: string) => letter.toUpperCase())
  );
}

const folder = process.argv[2] ?? 'out';
const entries = Object.entries(await readSafetensors(`${folder}/reader.safetensors`))
  .filter(([key]) => !key.endsWith('num_batches_tracked'))
  .map(([key, weights]) => [pathOf(key), weights] as const);
const model = new Reader();
loadState(model, new Map(entries));

const { images, logits } = await readSafetensors(`${folder}/reader-sample.safetensors`);
const difference = await model.forward(images).sub(logits).abs().max().item();
console.log(`Loaded ${entries.length} tensors`);
console.log(`The logits differ from PyTorch's by at most ${difference.toExponential(1)}`);
if (!(difference < 1e-4)) process.exitCode = 1;
