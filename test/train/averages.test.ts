import test from 'ava';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { autosave, csvLog } from '../../formats/index.ts';
import { Dense } from '../../nn/index.ts';
import { ones, tensor, treeMap, zerosLike } from '../../tracer/index.ts';
import {
  adamW,
  confusion,
  descent,
  ema,
  evaluate,
  muon,
  precisionRecall,
  setup,
  train,
  trainStep,
  update,
} from '../../train/index.ts';

const folder = mkdtempSync(join(tmpdir(), 'averages-'));
test.after.always(() => rmSync(folder, { recursive: true }));
const ints = (values) => tensor(values, { dtype: 'i32' });

test.serial('an average and a log carry on after a crash, as if there had been none', async (t) => {
  const log = join(folder, 'log.csv');
  const fit = async (crashAt) => {
    const model = { w: tensor(8) };
    const average = ema(model, { decay: 0.5 });
    const crash = {
      onEpoch: ({ epoch }) => epoch === crashAt && Promise.reject(new Error('crash')),
    };
    const callbacks = [autosave(join(folder, 'run.ckpt')), csvLog(log), crash];
    const options = { epochs: 3, ema: average, callbacks, progress: false, device: 'wasm' };
    await train(
      (m) => [m.w, { '=1,2': m.w, step: m.w }],
      model,
      [[ones([1])]],
      setup(descent(1), model),
      options,
    );
    return average.model.w.item();
  };
  await t.throwsAsync(fit(2), { message: 'crash' });
  t.is(await fit(), 5.875);
  const [header, ...rows] = readFileSync(log, 'utf8').trim().split('\n');
  t.is(header, `epoch,step,seconds,loss,"'=1,2",train/step`);
  t.deepEqual(
    rows.map((row) => row.split(',')[3]),
    ['8', '7', '6'],
  );
  writeFileSync(log, 'other,data\n');
  await t.throwsAsync(fit(), { message: /left as it is/ });
});

test.serial('the average of a 16-bit weight does not stall', async (t) => {
  const model = { w: tensor(256, { dtype: 'bf16' }) };
  const average = ema(model);
  const step = await trainStep((m) => m.w, model, setup(descent(2), model), {
    ema: average,
    device: 'wasm',
  });
  await step();
  t.true(Math.abs((await average.model.w.item()) - 255.998) < 1e-4);
  t.throws(() => average.update({ other: tensor(1) }), { message: /no average of other/ });
});

test('a predicate picks a parameter group', async (t) => {
  for (const rule of [adamW, muon]) {
    const model = new Dense(1, 1, { init: ones });
    model.bias.assign(1);
    const opt = setup(rule({ lr: 1, decay: 0.5 }), model, [
      [(_, weight) => weight.rank < 2, { decay: 0 }],
    ]);
    update(
      opt,
      model,
      treeMap((leaf) => zerosLike(leaf).clone(), model),
    );
    t.deepEqual([await model.weight.item(), await model.bias.item()], [0.5, 1]);
  }
});

test.serial('confusion adds up over batches, and leaves out padding', async (t) => {
  const measure = (...batches) =>
    evaluate((m, x, y) => [m.w, { counts: confusion(x, y, 3) }], { w: tensor(0) }, batches, {
      device: 'wasm',
    });
  const { metrics } = await measure(
    [ints([0, 1, 1]), ints([0, 0, -100])],
    [tensor([[0, 5, 1]]), ints([1])],
  );
  t.deepEqual(metrics.counts.flat(), [1, 1, 0, 0, 1, 0, 0, 0, 0]);
  t.deepEqual(precisionRecall(metrics.counts), {
    precision: [1, 0.5, 0],
    recall: [0.5, 1, 0],
    f1: [2 / 3, 2 / 3, 0],
    accuracy: 2 / 3,
  });
  await t.throwsAsync(measure([ints([0]), ints([3])]), { message: /not one of the 3 classes/ });
});
