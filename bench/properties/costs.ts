// Everyday work that must not cost far more than its like.
import { setImmediate } from 'node:timers/promises';
import { ones, permutation, randn, spec, tensor, trace, zeros, type Tensor } from 'tracefuse';
import { readNpy, writeNpy } from 'tracefuse/formats';
import { Chain, Dense, mse, orthogonal, relu } from 'tracefuse/nn';
import { adam, adamW, DataLoader, setup, trainStep, update } from 'tracefuse/train';
import { medianMs } from '../harness/job.ts';
import { python, run } from '../harness/launch.ts';
import { makeRunnable } from '../ours/compile.ts';
import { buildProblem } from '../ours/problems.ts';
import { standard } from '../workloads.ts';
import { millisecondsOf, peakGrowth, timeRatio, type Findings, type Setting } from './finding.ts';

export async function* loader({ device, budgetMs }: Setting): Findings {
  const images = tensor(new Float32Array(60_000 * 784).fill(1), { shape: [-1, 784] });
  const nextOf = (data: Tensor): (() => unknown) => {
    const batches = new DataLoader(data, { batchSize: 128, shuffle: true });
    let epoch = batches[Symbol.iterator]();
    return () => epoch.next().value ?? (epoch = batches[Symbol.iterator]());
  };
  const kinds = {
    f16: images.cast('f16'),
    bool: images.gt(0),
    cast: images.cast('i32').cast('f32'),
    device: await device.put(images.clone()),
  };
  for (const [kind, data] of Object.entries(kinds)) {
    const value = await timeRatio(nextOf(data), nextOf(images), budgetMs);
    yield { measure: `A batch of ${kind} data, over f32 on the host`, value, atMost: 2 };
  }
}

export async function* halves({ budgetMs }: Setting): Findings {
  const data = await randn([2 ** 23]).data();
  const trips = {
    host: (dtype: 'f16' | 'f32') => () => tensor(data, dtype).data(),
    file(dtype: 'f16' | 'f32') {
      const x = tensor(data, dtype);
      return async () => readNpy(await writeNpy(x));
    },
  };
  for (const [place, trip] of Object.entries(trips)) {
    const value = await timeRatio(trip('f16'), trip('f32'), budgetMs);
    yield { measure: `f16 to the ${place} and back, over f32`, value, atMost: 3 };
  }
}

export async function* server({ device, budgetMs }: Setting): Findings {
  const sessions = Array.from({ length: 2_000_000 }, (_, id) => ({
    id,
    name: `user ${id}`,
    roles: [id],
  }));
  const pixels = new Float32Array(3 * 224 * 224).fill(1);
  const predict = await trace((x: Tensor) => x.tanh().mean()).compile({ device });
  const rateOf = async (disposes: boolean): Promise<number> => {
    let requests = 0;
    for (const end = performance.now() + 8 * budgetMs; performance.now() < end; requests++) {
      const raw = tensor(pixels);
      const x = raw.div(255);
      const y = await predict(x);
      sessions[requests % sessions.length].id = await y.item();
      if (disposes) for (const each of [raw, x, y]) each.dispose();
      await setImmediate();
    }
    return requests;
  };
  const withDispose = await rateOf(true);
  const [without, growth] = await peakGrowth(() => rateOf(false));
  const value = (100 * without) / withDispose;
  yield { measure: 'Requests beside a large heap, in % of those with dispose', value, atLeast: 70 };
  yield { measure: 'Growth in memory meanwhile, in MiB', value: growth, atMost: 512 };
}

export async function* waiting({ device }: Setting): Findings {
  const warm = await trace((x: Tensor) => x.add(1), spec([4])).compile({ device });
  const workload = standard['gpt-train'];
  const { call } = await makeRunnable(await buildProblem(workload), device, workload.learningRate);
  const x = ones([4]);
  await warm(x);
  const start = performance.now();
  let isCompiling = true;
  const cold = call().finally(() => (isCompiling = false));
  yield {
    measure: 'Tracing gpt-train, which holds the thread, in ms',
    value: performance.now() - start,
    atMost: 300,
  };
  const waits: number[] = [];
  while (isCompiling) waits.push(await millisecondsOf(() => warm(x)));
  await cold;
  const [longest, next] = waits.sort((x, y) => y - x);
  // On Wasm the longest is the one in which the program loads and first runs, on this thread.
  yield { measure: 'The longest warm call while it compiles, in ms', value: longest, atMost: 50 };
  yield { measure: 'The next longest, in ms', value: next, atMost: 50 };
}

export async function* unawaited({ device }: Setting): Findings {
  const model = new Chain(new Dense(784, 32, { activation: relu }), new Dense(32, 10));
  const loss = (m: Chain, x: Tensor, y: Tensor): Tensor => mse(m.forward(x), y);
  const step = await trainStep(loss, model, setup(adam(), model), { device });
  const batches = new DataLoader([randn([12_800, 784]), randn([12_800, 10])], { batchSize: 128 });
  const costs = async (awaits: boolean): Promise<[number, number]> => {
    const before = process.memoryUsage.rss() / 2 ** 20;
    const [time, growth] = await peakGrowth(() =>
      millisecondsOf(async () => {
        let last: Promise<Tensor> | undefined;
        for (let epoch = 0; epoch < 32; epoch++) {
          for (const [x, y] of batches) {
            last = step(x, y);
            if (awaits) await last;
          }
        }
        await last;
      }),
    );
    return [time, before + growth];
  };
  await step(...([...batches][0] as [Tensor, Tensor]));
  const [awaited, not] = [await costs(true), await costs(false)];
  yield {
    measure: '3,200 steps that are not awaited, in time over awaited',
    value: not[0] / awaited[0],
    atMost: 2,
  };
  yield { measure: 'The same in memory', value: not[1] / awaited[1], atMost: 2 };
}

export async function* many({ device }: Setting): Findings {
  const model = Array.from({ length: 2000 }, (_, i) => zeros([2 + (i % 7)]));
  const grads = model.map(({ shape }) => ones(shape));
  const opt = setup(adamW({ decay: 0.1 }), model);
  const step = await trace((given: Tensor[]) => update(opt, model, given)).compile({ device });
  const value = (await millisecondsOf(() => step(grads))) / 1000;
  yield { measure: 'Compiling AdamW on 2,000 tiny parameters, in s', value, atMost: 5 };
}

export async function* ordering({ device, budgetMs }: Setting): Findings {
  const logits = await device.put(randn([8, 50_257]));
  const topK = await trace((x: Tensor) => x.topK(50)).compile({ device });
  const ours = {
    'topK(50) of [8, 50257]': async () => (await topK(logits))[1].data(),
    'permutation(1e6)': () => permutation(1e6).data(),
    'orthogonal([1024, 1024])': () => orthogonal([1024, 1024]).data(),
  };
  const theirs = JSON.parse(run(python('peers/ordering.py'), { captures: true })) as number[];
  for (const [i, [name, call]] of Object.entries(ours).entries()) {
    const value = (await medianMs(call, budgetMs)) / theirs[i];
    yield { measure: `${name}, over PyTorch`, value, atMost: 3 };
  }
}
