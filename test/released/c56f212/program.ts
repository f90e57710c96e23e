// Written against the release of this folder's name. It must go on type-checking and running, unchanged.
import {
  cond,
  cpuDevice,
  customVjp,
  grad,
  randn,
  scan,
  seed,
  spec,
  tensor,
  trace,
  treeMap,
  valueAndGrad,
  vmap,
  zeros,
  type Compiled,
  type Device,
  type DType,
  type GpuOptions,
  type HostArray,
  type NestedArray,
  type Tensor,
} from 'tracefuse';
import { initDistributed, type World } from 'tracefuse/distributed';
import {
  loadCheckpoint,
  readCsv,
  readNpy,
  readSafetensors,
  saveCheckpoint,
  writeNpy,
  writeSafetensors,
} from 'tracefuse/formats';
import { interpret, parseGraph, printGraph, rewrite, type Graph, type Pass } from 'tracefuse/ir';
import { Chain, Dense, f16, Layer, loadState, mse, params, relu, stateDict } from 'tracefuse/nn';
import { exportOnnx, importOnnx, type OnnxModel } from 'tracefuse/onnx';
import { loadProgram, type LoadedProgram } from 'tracefuse/runtime';
import {
  adam,
  adjust,
  cosAnneal,
  DataLoader,
  earlyStopping,
  evaluate,
  setup,
  train,
  trainStep,
  update,
  type Optimiser,
  type Rule,
} from 'tracefuse/train';

function check(what: string, actual: unknown, wanted: unknown): void {
  const round = (_: string, x: unknown): unknown => (typeof x === 'number' ? +x.toFixed(3) : x);
  const [a, b] = [actual, wanted].map((value) => JSON.stringify(value, round));
  if (a !== b) throw new Error(`${what}: ${a}, where the release gave ${b}`);
}

const dtypes: DType[] = [[1], [true], Uint8Array.of(1), Float64Array.of(1)].map(
  (x) => tensor(x).dtype,
);
check('default dtypes', dtypes, ['f32', 'bool', 'i32', 'f64']);
const nested: number[][] = await tensor([[1, 2]]).array();
const named: NestedArray = await tensor([true]).array<boolean[]>();
const data: HostArray = await tensor([1], 'f16').data();
check('reading', [nested, named, data.constructor.name], [[[1, 2]], [true], 'Float32Array']);

const clipped = customVjp(
  (x: Tensor) => x,
  (g) => g.clip(-1, 1),
);
const slopes = vmap(grad((x: Tensor) => clipped(x).square()))(tensor([0.25, 4]));
const [total] = scan((sum: Tensor, x: Tensor) => [sum.add(x), null] as const, 0, slopes);
check(
  'transforms',
  await cond(
    total.gt(0),
    () => total,
    () => total.neg(),
  ).item(),
  1.5,
);

const sinToCos: Pass = (graph: Graph) =>
  rewrite(graph, (b, node, [x]) => (node.op === 'sin' ? b.map('cos', x) : undefined));
const device: Device = await cpuDevice({ backend: 'wasm', threads: 1 });
const sine = trace((x: Tensor) => x.sin(), spec([]));
const cosine: Compiled<[Tensor], Tensor> = await sine.compile({ device, passes: [sinToCos] });
check("a user's pass", [await (await cosine(zeros([]))).item(), cosine.stats.kernels], [1, 1]);
check(
  'the text form',
  interpret(parseGraph(printGraph(sine.graph)), [Float32Array.of(0)])[0][0],
  0,
);
export const forced: GpuOptions = { software: true, target: { hardware: true, maxBindings: 8 } };

class Residual extends Layer {
  inner = new Dense(2, 2, { activation: relu });
  forward(x: Tensor): Tensor {
    return x.add(this.inner.forward(x));
  }
}
seed(1);
const model = new Chain(new Residual(), new Dense(2, 1));
const [x, y] = [randn([8, 2]), randn([8, 1])];
const loss = (m: typeof model, inputs: Tensor, targets: Tensor): Tensor =>
  mse(m.forward(inputs), targets);
const bySign: Rule<null> = {
  init: () => null,
  apply: (state, _, g) => [state, g.sign().mul(0.01)],
};
update(setup(bySign, model), model, valueAndGrad((m: typeof model) => loss(m, x, y))(model)[1]);
const opt: Optimiser = setup(adam({ lr: cosAnneal({ max: 0.1, period: 10 }) }), model);
await (
  await trainStep(loss, model, opt, { device })
)(x, y);
adjust(opt, { lr: 0.05 });
const world: World = await initDistributed();
const loader = world.shard(new DataLoader([x, y], { batchSize: 4, shuffle: true }));
const history = await train(loss, model, loader, opt, {
  epochs: 2,
  world,
  callbacks: [earlyStopping({ patience: 5 })],
});
const { loss: last } = await evaluate(loss, model, loader);
check('training', [opt.step, history.length, last], [5, 2, 1.889]);
check(
  'trees',
  [Object.keys(params(f16(model))), treeMap((t) => t.size, [x, y])],
  [['layers'], [16, 8]],
);

const before = await model.forward(x).array();
const checkpoint: Uint8Array = await saveCheckpoint({ model, opt, epoch: 2 });
const weights: Uint8Array = await writeSafetensors(stateDict(model));
check('checkpoints', await loadCheckpoint<{ epoch: number }>(checkpoint, { model, opt }), {
  epoch: 2,
});
loadState(model, await readSafetensors(weights));
check('npy', await (await readNpy(await writeNpy(y))).array(), await y.array());
check('csv', (await readCsv(new TextEncoder().encode('a,b\n1,2\n'))).columns, ['a', 'b']);

const imported: OnnxModel = await importOnnx(await exportOnnx(trace(model, x)));
const output: Tensor = imported.forward(x);
check('onnx', await output.array(), before);
const loaded: LoadedProgram = await loadProgram(
  await (await trace(model, x).compile({ device })).serialize(),
);
check(
  'programs',
  [...(await (await loaded(x)).data())].map((value) => [value]),
  before,
);
loaded.dispose();
console.log('as released');
