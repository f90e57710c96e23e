// Models that hold other tensors now than they did. Run in a checkout of a release, it saves them.
import { fileURLToPath } from 'node:url';
import { Rng, seed } from 'tracefuse';
import { saveCheckpoint } from 'tracefuse/formats';
import { BatchNorm, Chain, Dense, f16, freeze, mse } from 'tracefuse/nn';
import { importOnnx } from 'tracefuse/onnx';
import { adam, setup, trainStep } from 'tracefuse/train';

const models = {
  statistics: () => f16(new Chain(new Dense(2, 2), new BatchNorm(2))),
  frozen: () => new Chain(freeze(new Dense(2, 2)), new Dense(2, 2)),
  // From PyTorch 2.13: a constant, two merged LayerNorms and a bias that was dropped for being zero.
  imported: () => importOnnx(new URL('merged.onnx', import.meta.url)),
};

export async function upgradeJob(name) {
  seed(0);
  const model = await models[name]();
  const opt = setup(adam(), model);
  const x = new Rng(1).randn([4, 2]).cast(name === 'statistics' ? 'f16' : 'f32');
  const step = await trainStep((m) => mse(m.forward(x), x), model, opt, { device: 'wasm' });
  return { model, opt, x, step };
}

export const upgradeNames = Object.keys(models);

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const name of upgradeNames) {
    const { model, opt, x, step } = await upgradeJob(name);
    for (let i = 0; i < 3; i++) await step();
    await saveCheckpoint(`${process.argv[2]}/${name}.ckpt`, { model, opt, y: model.forward(x) });
  }
}
