// A page's script, which compiles a ConvNet's gradient. browser.check.ts calls it in Chromium.
import { randInt, randn, trace, valueAndGrad } from 'tracefuse';
import { Chain, Conv, Dense, flatten, logitCrossEntropy, MaxPool, relu } from 'tracefuse/nn';

const features = new Chain(new Conv([3, 3], 1, 4), relu, new MaxPool([2, 2]), flatten);
const model = new Chain(features, new Dense(64, 3));
const step = valueAndGrad((m, x, labels) => logitCrossEntropy(m.forward(x), labels));

globalThis.lossOn = async (device) => {
  const run = await trace((x, labels) => step(model, x, labels)).compile({ device });
  const [loss] = await run(randn([2, 1, 10, 10]), randInt(0, 3, [2]));
  return loss.item();
};
