// Calls as people write them, with few annotations. It is type-checked, and never run.
import * as tf from 'tracefuse';
import { grad, randn, spec, trace, valueAndGrad, type Tensor } from 'tracefuse';
import { initDistributed } from 'tracefuse/distributed';
import * as formats from 'tracefuse/formats';
import { parseGraph, printGraph, verifyGraph, type Pass } from 'tracefuse/ir';
import * as nn from 'tracefuse/nn';
import { Chain, Dense, mse, relu } from 'tracefuse/nn';
import { exportOnnx, importOnnx, verifyOnnx } from 'tracefuse/onnx';
import { loadProgram } from 'tracefuse/runtime';
import * as training from 'tracefuse/train';
import { adam, DataLoader, setup, train, trainStep } from 'tracefuse/train';

const isTensor = (...values: Tensor[]): Tensor[] => values;
const [x, y] = [randn([4, 3]), randn([4, 1])];
const model = new Chain(new Dense(3, 8), relu, (h) => h.mul(2), new Dense(8, 1));
const opt = setup(adam({ lr: (step) => 1 / (1 + step) }), model);

// Transforms
const add = await trace((a, b) => a.add(b)).compile({ device: 'wasm' });
isTensor(await add(x, x), await (await trace(model).compile())(x));
const pair = await trace((a: Tensor, b: { w: Tensor }) => ({ sum: a.add(b.w) })).compile();
isTensor((await pair(x, { w: x })).sum);
// @ts-expect-error A compiled function is typed like the original.
await pair(x, x);
isTensor(grad((a) => a.sum())(x), grad(grad((a) => a.sin()))(x));
isTensor(grad((a: Tensor, b: Tensor) => a.mul(b).sum())(x, x));
isTensor(grad((a, b) => a.mul(b).sum())(x, x));
const [loss, grads] = valueAndGrad((m: typeof model) => mse(m.forward(x), y))(model);
isTensor(loss, grads.layers[0].weight);
const [, loose] = valueAndGrad((m: Chain) => mse(m.forward(x), y))(model);
isTensor(loose.layers[0].weight);
const [out, pullback] = tf.vjp((a) => a.exp(), x);
isTensor(pullback(out), ...tf.jvp((a) => a.exp(), x, x));
isTensor(tf.jacobian((a) => a.exp())(x), tf.hessian((a) => a.exp().sum())(x));
isTensor(tf.vmap((a, b) => a.mul(b), { inAxes: [0, null] })(x, x), tf.remat((a) => a.exp())(x));
isTensor(...tf.scan((carry, row) => [carry.add(row), carry], tf.zeros([3]), x));
isTensor(
  tf.cond(
    x.sum().gt(0),
    () => x,
    () => x.neg(),
  ),
);
isTensor(tf.treeMap((leaf) => leaf.mul(2), { x }).x, ...tf.treeLeaves(model));
isTensor(tf.where(x.gt(0), x, 0), tf.einsum('ij,kj->ik', x, x), ...x.topK(2), ...x.split(2, 0));
isTensor(
  x.slice(0, [0, 2]),
  x.pad(
    [
      [1, 1],
      [0, 0],
    ],
    { value: 1 },
  ),
  x.sum([0, 1], { keepDims: true }),
);

// Models
const block = nn.compact({ inner: new Dense(3, 3) }, (self, h) => self.inner.forward(h).add(h));
const named = new Chain({ first: block, second: new nn.SkipConnection(block, (a, b) => a.add(b)) });
isTensor(named.forward(x), new nn.Parallel((a, b) => a.add(b), block, block).forward(x));
isTensor(nn.apply(model, nn.params(model), nn.state(model), x)[0], nn.f16(model).forward(x));
const [flat, rebuild] = nn.destructure(model);
isTensor(rebuild(flat).forward(x), nn.stateDict(model)['layers.0.weight']);
const lstm = new nn.LSTM(3, 4);
isTensor(lstm.run(x, lstm.run(x)[1])[0], nn.debugMode(model).forward(x));
isTensor(mse(x, 0, { agg: (each) => each.max() }), new Dense(1, 1, { init: tf.ones }).weight);

// Training
const batches = new DataLoader([x, y], { batchSize: 2 });
for (const [inputs, targets] of batches) isTensor(inputs, targets);
for (const batch of new DataLoader({ x, y }, { batchSize: 2 })) isTensor(batch.x);
const step = await trainStep((m, a, b) => mse(m.forward(a), b), model, opt);
isTensor(await step(x, y));
const withMetrics = await trainStep((m, a) => ({ loss: m.forward(a).sum(), a }), model, opt);
isTensor((await withMetrics(x)).a);
const history = await train((m, a, b) => mse(m.forward(a), b), model, batches, opt, { epochs: 2 });
history[0].loss.toFixed();
await training.evaluate((m, a, b) => mse(m.forward(a), b), model, batches);
training.update(opt, model, grads);
isTensor(training.updated(opt, model, grads)[1].forward(x));
const world = await initDistributed();
await trainStep((m, a, b) => mse(m.forward(a), b), model, opt, { world });
isTensor(...world.shard([x, y]), (await world.allReduce({ x })).x);

// Devices and files
const device = await tf.cpuDevice({ backend: 'wasm', threads: 1 });
isTensor((await device.put(model)).forward(x));
for await (const [inputs] of await device.put(batches)) isTensor(inputs);
await formats.saveCheckpoint('file', { model, opt, epoch: 1 });
const { epoch } = await formats.loadCheckpoint('file', { model, opt });
isTensor((await formats.readCsv('file')).values, (await formats.readSafetensors('file')).weight);
const traced = trace(model, spec([1, 3]));
const unchanged: Pass = (graph) => graph;
verifyGraph(unchanged(parseGraph(printGraph(traced.graph))));
const bytes = await exportOnnx(traced, { dynamicBatch: true });
await verifyOnnx(traced, bytes);
const imported = await importOnnx(bytes);
isTensor(imported.forward(x), (await imported.run({ input: x }, { device })).output);
const program = await loadProgram(await (await traced.compile()).serialize());
console.log(epoch, await (await program(new Float32Array(3))).data());
