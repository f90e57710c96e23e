// A page's script, which trains a ConvNet. browser.check.ts calls these in Chromium.
import { ones, permutation, rand, randInt, randn, seed, trace, valueAndGrad } from 'tracefuse';
import { Chain, Conv, Dense, flatten, logitCrossEntropy, MaxPool, relu } from 'tracefuse/nn';

function prepare() {
  seed(1);
  const model = new Chain(
    new Conv([3, 3], 1, 4),
    relu,
    new MaxPool([2, 2]),
    flatten,
    new Dense(64, 3),
  );
  const [x, labels] = [randn([2, 1, 10, 10]), randInt(0, 3, [2])];
  return () => valueAndGrad((m) => logitCrossEntropy(m.forward(x), labels))(model)[0];
}

function draws() {
  seed(2);
  const drawn = ['f16', 'f32', 'f64'].flatMap((dtype) => [rand([999], dtype), randn([999], dtype)]);
  drawn.push(randInt(-5, 1e9, [999]), permutation(99), new Dense(30, 20).weight);
  return Promise.all(drawn.map((each) => each.array()));
}

globalThis.uses = {
  draws,
  shownAtOnce: () => String(prepare()()),
  large: () =>
    ones([600, 600])
      .matmul(ones([600, 600]))
      .mean()
      .item()
      .catch(String),
  compiled: async (device) => (await (await trace(prepare()).compile({ device }))()).item(),
};
