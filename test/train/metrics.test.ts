import test from 'ava';
import { tensor, zeros } from 'tracefuse';
import { DataLoader, descent, evaluate, setup, summed, train } from 'tracefuse/train';
import { warningsDuring } from '../support/warnings.ts';

const labels = () => new DataLoader(tensor([0, 2, 0, 0, 2, 0, 0], 'i32'), { batchSize: 4 });
const countsOf = (y) =>
  y
    .unsqueeze(1)
    .eq(tensor([0, 1, 2], 'i32'))
    .sum(0);

test.serial('a summed metric adds up over batches, and keeps its shape', async (t) => {
  const model = { w: zeros([]) };
  const loss = (m, y) => [
    m.w.square(),
    { counts: summed(countsOf(y)), zeros: summed(y.eq(0).sum()), share: y.eq(0) },
  ];
  const wanted = { counts: [5, 0, 2], zeros: 5 };
  const options = { epochs: 2, validation: labels(), progress: false };
  const warnings = await warningsDuring(async () => {
    const history = await train(loss, model, labels(), setup(descent(), model), options);
    for (const { metrics } of [history[1], history[1].validation]) t.like(metrics, wanted);
    const { metrics } = await evaluate(loss, model, labels());
    t.like(metrics, wanted);
    t.true(Math.abs(metrics.share - 5 / 7) < 1e-6);
  });
  t.deepEqual(warnings, []);
});

test.serial('averaging what is not one value for each example warns once', async (t) => {
  const loss = (_, y) => [zeros([]), { counts: countsOf(y) }];
  const warnings = await warningsDuring(() => evaluate(loss, {}, labels()));
  t.is(warnings.length, 1);
  t.regex(warnings[0], /summed\(counts\)/);
});

test.serial('a summed metric may not change its shape', async (t) => {
  const loss = (_, y) => [zeros([]), { each: summed(y) }];
  await t.throwsAsync(evaluate(loss, {}, labels()), { message: /"each" changes its shape/ });
});
