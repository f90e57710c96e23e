import test from 'ava';
import { bf16, Chain, Dense, freeze } from '../../../nn/index.ts';
import { loadProgram } from '../../../runtime/index.ts';
import {
  fromGpuBuffer,
  gpuDevice,
  ones,
  seed,
  toGpuBuffer,
  toGpuDevice,
  trace,
  treeLeaves,
  treeMap,
  valueAndGrad,
} from '../../../tracer/index.ts';
import { adam, clipGlobalNorm, optimiserChain, setup, update } from '../../../train/index.ts';
import { openSubject } from '../../fuzz/backends.ts';
import { updatesGraph, wrongUpdates } from '../../fuzz/updates.ts';
import { lower } from '../../support/compiling.ts';
import { assertClose } from '../../support/devices.ts';
import { prepareWebGpu } from '../../support/webgpu.ts';
import { targets } from '../../passes/lower/targets.ts';

await prepareWebGpu();
const gpu = await gpuDevice({ software: true, target: { maxBindings: 8 } });
const x = ones([2, 5]);

function learner(layers = 3, rule = adam({ lr: 0.1 }), prepare = (model) => model) {
  seed(1);
  const model = prepare(new Chain(...Array.from({ length: layers }, () => new Dense(5, 5))));
  const opt = setup(rule, model);
  const lossOf = (copy) => copy.forward(x).cast('f32').sin().sum();
  const step = () => {
    const [loss, grads] = valueAndGrad(lossOf)(model);
    update(opt, model, grads);
    return loss;
  };
  return { model, opt, step, weights: treeLeaves(model) };
}

/** Runs a story on the GPU and on Wasm, and compares the tensors that it ends with. */
async function agree(t, story, tolerance = 1e-4) {
  const [found, wanted] = [await story(gpu), await story('wasm')];
  t.is(found.length, wanted.length);
  for (const [i, each] of found.entries()) await assertClose(t, each, wanted[i], tolerance);
}

test('the dispatches that update small weights do not grow with their number', (t) => {
  const [few, many] = [4, 40].map((layers) => {
    const { model, opt } = learner(layers);
    const { graph } = trace(
      (grads) => update(opt, model, grads),
      treeMap((weight) => weight.clone(), model),
    );
    return lower(graph, targets.webgpu).steps.filter(({ kind }) => kind === 'dispatch').length;
  });
  t.deepEqual([few, many], [2, 2]);
});

test('a training step copies neither weights nor gradients', (t) => {
  const { steps, slabs } = lower(trace(learner(8).step).graph, targets.webgpu);
  t.is(slabs.filter(({ isState }) => isState).length, 3);
  t.deepEqual(
    steps.filter(({ kind, bytes }) => kind === 'copy' && bytes > 4),
    [],
  );
});

test.serial('random updates give what the interpreter does', async (t) => {
  const graphs = Array.from({ length: 8 }, (_, at) => updatesGraph(at));
  t.true(graphs.filter((graph) => lower(graph, targets.webgpu).slabs).length > 4);
  t.deepEqual(await wrongUpdates(await openSubject('webgpu'), graphs.length), []);
});

test.serial('weights may be assigned, cloned, frozen and changed by other programs', (t) =>
  agree(t, async (device) => {
    const { model, step, weights } = learner(4);
    const train = await trace(step).compile({ device });
    const halve = await trace(() => weights[1].assign(weights[1].add(weights[3]).div(2))).compile({
      device,
    });
    await train();
    const kept = weights.slice(0, 3).map((weight) => weight.clone());
    await train();
    weights[2].assign(weights[0]);
    await train();
    await halve();
    await train();
    freeze(model.layers[0]);
    for (let i = 0; i < 2; i++) await train();
    return [...kept, ...weights];
  }),
);

test.serial('each weight keeps its own step count, where few of them train', (t) =>
  agree(t, async (device) => {
    const { model, step, weights } = learner(
      6,
      optimiserChain(clipGlobalNorm(), adam({ lr: 0.1 })),
    );
    const train = await trace(step).compile({ device });
    for (const layer of model.layers.slice(0, 3)) freeze(layer);
    for (let i = 0; i < 3; i++) await train();
    return weights;
  }),
);

test.serial('narrow weights and their f32 copies are joined alike', (t) =>
  agree(
    t,
    async (device) => {
      const { step, weights } = learner(3, adam({ lr: 0.1 }), bf16);
      const train = await trace(step).compile({ device });
      for (let i = 0; i < 2; i++) await train();
      return weights;
    },
    2e-2,
  ),
);

test.serial(
  "a weight stays in a buffer that the user holds, even one that copies can't reach",
  async (t) => {
    const [ours, theirs] = [learner(), learner()];
    const buffer = toGpuDevice(gpu).createBuffer({ size: 20, usage: 0x80 | 0x4 });
    ours.model.layers[0].bias = fromGpuBuffer(gpu, buffer, [5]);
    const train = await trace(ours.step).compile({ device: gpu });
    await train();
    const exposed = await toGpuBuffer(ours.model.layers[1].bias);
    await train();
    await train();
    for (let i = 0; i < 3; i++) theirs.step();
    for (const [i, held] of [buffer, exposed].entries())
      await assertClose(t, fromGpuBuffer(gpu, held, [5]), theirs.model.layers[i].bias, 1e-4);
  },
);

test.serial('a stored step trains on, and slabs go with their last weight', async (t) => {
  const before = gpu.memory().liveBytes;
  const { step, model, opt } = learner();
  const train = await trace(step).compile({ device: gpu });
  (await train()).dispose();
  const stored = await loadProgram(await train.serialize());
  for (let i = 0; i < 2; i++) {
    const loss = await train();
    t.deepEqual(await (await stored()).data(), await loss.data());
    loss.dispose();
  }
  for (const each of [stored, train, ...treeLeaves([model, opt])]) each.dispose();
  await gpu.trim();
  t.true(gpu.memory().liveBytes <= before + 256);
});

test.serial('a weight that outlives the rest of its slab does not keep their memory', async (t) => {
  const grow = await trace((all) => all.forEach((each) => each.assign(each.add(1)))).compile({
    device: gpu,
  });
  const before = gpu.memory().liveBytes;
  const kept = [];
  for (let i = 0; i < 4; i++) {
    const all = [ones([128]), ...Array.from({ length: 4 }, () => ones([256, 256]))];
    await grow(all);
    kept.push(all[0]);
    for (const each of all.slice(1)) each.dispose();
  }
  t.true(gpu.memory().liveBytes < before + 2 ** 21, 'a run frees the slabs before its own');
  await gpu.trim();
  t.true(gpu.memory().liveBytes < before + 2 ** 14);
  for (const each of kept) await assertClose(t, each, ones([128]).add(1));
});
