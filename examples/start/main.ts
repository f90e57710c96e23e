// `npm start`: trains a ConvNet, exports it to ONNX, and has ONNX Runtime check the result.
import { mkdir, writeFile } from 'node:fs/promises';
import { InferenceSession, Tensor as OrtTensor } from 'onnxruntime-node';
import { getDevice, seed, spec, trace } from 'tracefuse';
import { fashionMnist } from 'tracefuse/formats';
import { Chain, Conv, Dense, MaxPool, flatten, relu } from 'tracefuse/nn';
import { exportOnnx } from 'tracefuse/onnx';
import { DataLoader, adam, cosAnneal, setup, train } from 'tracefuse/train';
import { loss, percent } from '../classify.ts';
import { readSettings } from './settings.ts';

const { dir, epochs, device } = readSettings();
const data = await fashionMnist({ dir });
const [count, ...imageShape] = data.train.images.shape;

seed(0);
const block = (inputs: number, outputs: number): Chain =>
  new Chain(new Conv([3, 3], inputs, outputs, { pad: 1, activation: relu }), new MaxPool([2, 2]));
const model = new Chain(block(1, 16), block(16, 32), block(32, 32), flatten, new Dense(288, 10));

console.log(`Training a ConvNet on ${count} pictures from ${dir}`);
const batches = new DataLoader([data.train.images, data.train.labels], {
  batchSize: 128,
  shuffle: true,
});
const testBatches = new DataLoader([data.test.images, data.test.labels], { batchSize: 250 });
const lr = cosAnneal({ max: 3e-3, period: epochs * batches.length });
const history = await train(loss, model, batches, setup(adam({ lr }), model), { epochs, device });
console.log(`Device: ${getDevice(model)}`);
console.log(`Training loss: ${history.at(-1)?.loss.toFixed(4)}`);

const onnx = await exportOnnx(trace(model, spec([1, ...imageShape])), {
  dynamicBatch: true,
  inputNames: ['images'],
  outputNames: ['logits'],
});
await mkdir('out', { recursive: true });
await writeFile('out/convnet.onnx', onnx);

const predict = await trace(model).compile({ device });
const session = await InferenceSession.create('out/convnet.onnx');
const correct = { ours: 0, theirs: 0 };
let largestDifference = 0;
for (const [images, labels] of testBatches) {
  const feed = new OrtTensor((await images.data()) as Float32Array, images.shape);
  const theirs = (await session.run({ images: feed })).logits.data as Float32Array;
  const ours = (await (await predict(images)).data()) as Float32Array;
  const truth = await labels.data();
  correct.ours += countCorrect(ours, truth);
  correct.theirs += countCorrect(theirs, truth);
  largestDifference = Math.max(
    largestDifference,
    ...ours.map((logit, index) => Math.abs(logit - theirs[index])),
  );
}

function countCorrect(logits: Float32Array, labels: ArrayLike<number>): number {
  return Array.from(labels).filter((label, row) => {
    const scores = logits.subarray(10 * row, 10 * (row + 1));
    return scores.indexOf(Math.max(...scores)) === label;
  }).length;
}

const tested = data.test.labels.size;
const agrees = largestDifference < 1e-3;
console.log(`Test accuracy: ${percent(correct.ours / tested)} of ${tested} pictures`);
console.log(`Exported out/convnet.onnx (${onnx.length} bytes)`);
console.log(
  `ONNX Runtime ${agrees ? 'agrees' : 'DISAGREES'}: accuracy ${percent(correct.theirs / tested)}, ` +
    `and logits differ by at most ${largestDifference.toExponential(1)}`,
);
if (!agrees) process.exitCode = 1;
