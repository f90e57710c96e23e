import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import test from 'ava';
import { gpuEngine } from '../../../device/engines.ts';
import { checked } from '../../../tracer/internal.ts';
import { faultOf } from '../../../device/trial.ts';
import { Dense, mse } from '../../../nn/index.ts';
import { createWebGpuBackend } from '../../../runtime/webgpu/backend.ts';
import { mostWork } from '../../../runtime/webgpu/submissions.ts';
import {
  gpuDevice,
  ones,
  randn,
  seed,
  spec,
  toGpuDevice,
  trace,
  zeros,
} from '../../../tracer/index.ts';
import { adam, evaluate, setup, train } from '../../../train/index.ts';
import { assertClose } from '../../support/devices.ts';
import { prepareWebGpu } from '../../support/webgpu.ts';
import { at, compileKernel, dispatch, get, input, programOf, put, words } from './programs.ts';

await prepareWebGpu();
const device = await gpuDevice({ software: true });

/** Replaces a method for the rest of a test. */
function replace(t, object, name, wrap) {
  const own = object[name].bind(object);
  Object.defineProperty(object, name, { value: wrap(own), configurable: true });
  t.teardown(() => delete object[name]);
}

/** Adds its position to each word, in a kernel that claims to be long. */
async function longCall(t, stepsFor) {
  const backend = await createWebGpuBackend();
  t.teardown(() => backend.dispose());
  const length = 5001;
  const kernel = compileKernel(backend.target, length, (k) => {
    const x = k.memory('argument', 'i32', length, true);
    k.store(at(x, k.task), k.add(k.load(at(x, k.task), 1), k.task));
  });
  const weights = put(backend, new Uint32Array(length));
  const program = {
    inputs: [words(length)],
    kernels: [{ ...kernel, flops: 6.5 * mostWork }],
    steps: stepsFor(dispatch(0, input(0))),
  };
  return { backend, weights, executable: await backend.load(programOf(backend.target, program)) };
}

test.serial('a long call goes in several submissions, and so does one long dispatch', async (t) => {
  const { backend, weights, executable } = await longCall(t, (step) => [step, step]);
  let submissions = 0;
  replace(
    t,
    backend.device.queue,
    'submit',
    (submit) => (buffers) => (submissions++, submit(buffers)),
  );
  await executable.run([weights]);
  t.is(submissions, 14);
  t.true((await get(backend, weights)).every((word, i) => word === 2 * i));
});

test.serial('a long call whose last command is invalid changes nothing', async (t) => {
  const invalid = { kind: 'copy', from: input(0), to: input(0), bytes: 4 };
  const { backend, weights, executable } = await longCall(t, (step) => [step, invalid]);
  await t.throwsAsync(executable.run([weights]), { message: /validation error/ });
  t.true((await get(backend, weights)).every((word) => word === 0));
});

test.serial('no rounding rests on a constant that fast math could fold', async (t) => {
  const program = await trace((x) => x.log1p().exp().pow(x), spec([4])).compile({ device });
  t.notRegex(program.source(), /min\([^()]*3\.40\d*e\+?38/);
  t.regex(program.source(), /min\(/);
});

test.serial('a trial passes a sound driver, and remembers the fault of another', async (t) => {
  const cache = (process.env.TRACEFUSE_CACHE = mkdtempSync(join(tmpdir(), 'tracefuse-trial-')));
  t.teardown(() => rmSync(cache, { recursive: true }));
  const engine = await gpuEngine({ target: { hardware: true } });
  t.is(await faultOf(engine), undefined);
  const named = (more) => ({
    ...engine,
    backend: Object.assign(Object.create(engine.backend), { description: 'Faulty', ...more }),
  });
  const read = async (buffer) =>
    (await engine.backend.read(buffer)).map((byte, _, all) => (all.length === 4 * 67 ? 0 : byte));
  t.is(await faultOf(named({ read })), 'it gets a sum of rows wrong');
  t.is(await faultOf(named({})), 'it gets a sum of rows wrong');
});

const loss = (m, x, y) => mse(m.forward(x), y);

const checkedLoss = (m, x, y) => loss(m, checked(x, x.lt(100), 'An input is too large.'), y);

async function training(batches, options, objective = loss) {
  seed(0);
  const model = new Dense(2, 1);
  const opt = setup(adam({ lr: 0.1 }), model);
  const outcome = await train(objective, model, batches, opt, {
    progress: false,
    ...options,
  }).catch((error) => error);
  return { model, opt, outcome };
}

const batches = Array.from({ length: 12 }, () => [randn([3, 2]), randn([3, 1])]);

test.serial(
  'train and evaluate give a GPU all their batches before any result is in',
  async (t) => {
    for (const use of [
      (data) => training(data, { device }),
      (data) => evaluate(loss, new Dense(2, 1), data, { device }),
      (data) => training(data, { device }, checkedLoss),
      (data) => evaluate(checkedLoss, new Dense(2, 1), data, { device }),
    ]) {
      let open;
      const gate = new Promise((resolve) => (open = resolve));
      replace(t, toGpuDevice(device), 'createBuffer', (create) => (description) => {
        const buffer = create(description);
        const map = buffer.mapAsync.bind(buffer);
        return Object.defineProperty(buffer, 'mapAsync', {
          value: (mode) => map(mode).then(() => gate),
          configurable: true,
        });
      });
      await t.notThrowsAsync(
        use(function* () {
          yield* batches;
          open();
        }),
      );
    }
  },
);

test.serial('steps that a GPU was given after a non-finite one are not taken either', async (t) => {
  const data = batches.with(4, [ones([3, 2]).div(0), ones([3, 1])]);
  const [ahead, inStep] = [
    await training(data, { device }),
    await training(data, { device: 'wasm' }),
  ];
  t.regex(ahead.outcome.message, /at step 5 \(batch 5 of epoch 1\)/);
  t.is(ahead.opt.step, 4);
  await assertClose(t, ahead.model.weight, inStep.model.weight);
});

test.serial('a batch that fails a check is not trained on, and nor is any after it', async (t) => {
  const data = batches.with(4, [ones([3, 2]).mul(200), ones([3, 1])]);
  const before = await training(batches.slice(0, 4), { device: 'wasm' });
  const fault = { name: 'RangeError', message: 'An input is too large.' };
  for (const on of [device, 'wasm']) {
    const { outcome, opt, model } = await training(data, { device: on }, checkedLoss);
    t.like(outcome, fault);
    t.is(opt.step, 4);
    await assertClose(t, model.weight, before.model.weight);
    await t.throwsAsync(evaluate(checkedLoss, model, data, { device: on }), fault);
  }
});

test.serial('what the loss assigns stays as the last good batch left it', async (t) => {
  const data = batches.with(2, [ones([3, 2]).mul(200), ones([3, 1])]);
  for (const on of [device, 'wasm']) {
    const seen = zeros([]);
    const counting = (...args) => {
      seen.assign(seen.add(1));
      return checkedLoss(...args);
    };
    const { model } = await training(data, { device: on }, counting);
    t.is(await seen.item(), 2);
    await t.throwsAsync(evaluate(counting, model, data, { device: on }), { name: 'RangeError' });
    t.is(await seen.item(), 4);
  }
});

test.serial(
  "a callback on a GPU sees its own step's weights, unless it says that it need not",
  async (t) => {
    const seen = async (on, needsWeights) => {
      const weights = [];
      const onStep = async ({ model, step }) =>
        step % 4 === 0 && weights.push((await model.bias.item()).toFixed(4));
      await training(batches, { device: on, callbacks: { onStep, needsWeights } });
      return weights;
    };
    const wanted = await seen('wasm');
    t.deepEqual(
      [await seen(device), await seen(device, (step) => step % 4 === 0)],
      [wanted, wanted],
    );
  },
);
