// What each rank of distributed.check.ts runs: tsx distributed-job.ts SCENARIO FOLDER DEVICE.
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { getDevice, ones, Rng, seed, tensor, treeLeaves, zeros } from 'tracefuse';
import { initDistributed } from 'tracefuse/distributed';
import { autosave } from 'tracefuse/formats';
import { BatchNorm, Chain, Dense, Dropout, mse, tanh } from 'tracefuse/nn';
import {
  adam,
  confusion,
  DataLoader,
  descent,
  ema,
  padBatch,
  setup,
  train,
  trainStep,
} from 'tracefuse/train';
import { threadCount } from '../../runtime/cpu/threads.ts';
import { concat, spec } from '../../tracer/index.ts';
import { prepareWebGpu } from '../support/webgpu.ts';

const [scenario, folder, device] = process.argv.slice(2);
const world = await initDistributed();
if (device === 'webgpu') await prepareWebGpu();

const rng = new Rng(0);
const data = [rng.randn([32, 3]), rng.randn([32, 2])];
const loss = (model, x, y) => mse(model.forward(x), y);
const numbers = async (tree) =>
  (await Promise.all(treeLeaves(tree).map((leaf) => leaf.data()))).flatMap((a) => [...a]);
const counter = () => {
  const model = { w: zeros([]) };
  return [(m, x) => m.w.mul(x), model, setup(descent(1), model)];
};

/** Each rank has a seed of its own, and so shuffles in its own way. */
async function resumesExactly() {
  async function run(file, stopAt) {
    seed(world.rank);
    const model = new Dense(3, 2);
    const batches = new DataLoader(world.shard(data), { batchSize: 4, shuffle: true });
    const callbacks = [autosave(join(folder, file)), ({ step, stop }) => step === stopAt && stop()];
    const options = { world, device, epochs: 2, callbacks, progress: false };
    await train(loss, model, batches, setup(adam(0.1), model), options);
    return String(await numbers(model));
  }
  await run('parts.ckpt', 2);
  return (await run('parts.ckpt')) === (await run('whole.ckpt'));
}

const scenarios = {
  async ragged() {
    const model = { w: tensor(8 + world.rank) };
    const average = ema(model, { decay: 0.5 });
    const examples = [[0], [1, 1], [1], [0, 1, 1]].map((labels) => [Int32Array.from(labels)]);
    const batches = world.shard(
      new DataLoader(examples, { batchSize: 2, collate: padBatch({ value: -1 }) }),
    );
    const counting = (m, y) => [m.w, { counts: confusion(y, y, 2) }];
    const options = { world, device, ema: average, validation: batches, progress: false };
    const [{ metrics, validation }] = await train(
      counting,
      model,
      batches,
      setup(descent(1), model),
      options,
    );
    return [
      await average.model.w.item(),
      ...metrics.counts.flat(),
      ...validation.metrics.counts.flat(),
    ];
  },
  async training() {
    seed(world.rank);
    const model = new Chain(new Dense(3, 4, { activation: tanh }), new Dense(4, 2));
    const opt = setup(adam(0.05 + world.rank), model);
    const batches = world.shard(new DataLoader(data, { batchSize: 8 / world.size }));
    const step = await trainStep(loss, model, opt, { world, device });
    const losses = await numbers(await Promise.all([...batches].map((batch) => step(...batch))));
    const history = await train(loss, model, batches, opt, {
      world,
      device,
      epochs: 2,
      validation: batches,
    });
    if (getDevice(model).kind !== device) throw new Error(`It trained on ${getDevice(model)}.`);
    const records = history.flatMap((record) => [record.loss, record.validation.loss]);
    return [...losses, ...records, ...(await numbers(model))];
  },

  /** The ranks' batches differ in length from step to step, and from each other. */
  async named() {
    seed(0);
    const model = new Dense(3, 2);
    const specs = [spec(['n', 3]), spec(['n', 2])];
    const opt = setup(adam(0.05), model);
    const seen = new Set();
    const watched = (m, x, y) => (seen.add(String(x.shape[0])), loss(m, x, y));
    const step = await trainStep(watched, model, opt, { world, device, specs });
    const rows = (n) => data.map((x) => concat(Array(world.rank + 1).fill(x.slice([0, n]))));
    const losses = [];
    for (const n of [1, 7, 3]) losses.push(await (await step(...rows(n))).item());
    const options = { world, device, specs, progress: false, validation: [rows(5)] };
    const [record] = await train(loss, model, [rows(2), rows(9)], opt, options);
    return {
      seen: [...seen],
      values: [...losses, record.validation.loss, ...(await numbers(model))],
    };
  },

  async details() {
    const { rank } = world;
    seed(0);
    const model = new Chain(new BatchNorm(3), new Dropout(0.5));
    const both = (m, x) => [m.forward(x).square().mean(), m.layers[1].forward(ones([64]))];
    const step = await trainStep(both, model, setup(adam(), model), { world, device });
    const [, mask] = await step(world.shard(data)[0]);
    const tree = {
      n: rank + 1,
      t: [tensor([rank], { dtype: 'i32' }), tensor([rank + 0.5], { dtype: 'f16' })],
    };
    const [sum, max] = await Promise.all([
      world.allReduce(tree),
      world.allReduce(tree, { op: 'max' }),
    ]);

    const awkward = [
      tensor(Uint32Array.of(rank ? 2 ** 32 - 1 : 1)),
      tensor([rank ? NaN : 1, rank ? 1 : NaN]),
    ];
    const plain = await world.allReduce(new Map([['k', [rank, Int32Array.of(rank + 1)]]]));

    const [weight, w, opt] = counter();
    const callbacks = [({ step: taken, stop }) => rank === 1 && taken === 2 && stop()];
    const options = { world, device, progress: false };
    const { stopped } = await train(weight, w, [ones([])], opt, {
      ...options,
      epochs: 9,
      callbacks,
    });
    const failure = await train(weight, w, [tensor(rank ? NaN : 1)], opt, options).catch(
      ({ name }) => name,
    );
    return {
      own: {
        mask: await numbers(mask),
        share: await numbers(world.shard(tensor([0, 1, 2, 3, 4]))),
        names: world.shard(['a', 'b']),
      },
      model: await numbers(model),
      reduced: [
        await numbers(tree.t[0].eq(rank)),
        sum.n,
        await numbers(sum),
        max.n,
        await world.allReduce(rank, { op: 'mean' }),
      ],
      awkward: String(await numbers(await world.allReduce(awkward, { op: 'max' }))),
      plain: String(plain.get('k')),
      ending: [stopped, failure, await w.w.item(), opt.step],
      resumed: await resumesExactly(),
      threads: threadCount(),
    };
  },

  async resuming() {
    const [weight, model, opt] = counter();
    const batches = world.shard(new DataLoader(ones([8]), { batchSize: 2 / world.size }));
    const callbacks = [
      autosave(join(folder, 'run.ckpt')),
      ({ step, stop }) => step === 5 && stop(),
    ];
    const total = (m, x) => weight(m, x.mean());
    await train(total, model, batches, opt, { world, device, epochs: 2, callbacks });
    return model.w.item();
  },

  async throwing() {
    try {
      if (world.rank === 1) throw new Error('the disk is on fire');
      await world.allReduce(1);
    } finally {
      world.close();
    }
  },

  async leaving() {
    if (world.rank === 0) await world.allReduce(1);
  },
};

const result = await scenarios[scenario]();
await writeFile(join(folder, `${scenario}-${world.rank}.json`), JSON.stringify(result ?? null));
