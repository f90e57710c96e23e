// A page's script, which uses every entry point. browser.check.ts calls these in Chromium.
import { listDevices, randn, seed, spec, tensor, trace } from 'tracefuse';
import { initDistributed } from 'tracefuse/distributed';
import * as formats from 'tracefuse/formats';
import { parseGraph, printGraph } from 'tracefuse/ir';
import { Chain, Dense, loadState, mse, stateDict, tanh } from 'tracefuse/nn';
import { exportOnnx, importOnnx } from 'tracefuse/onnx';
import { loadProgram } from 'tracefuse/runtime';
import { adam, setup, train } from 'tracefuse/train';

const list = async (result) => [...(await result.data())];
const network = () => new Chain(new Dense(3, 8, { activation: tanh }), new Dense(8, 1));
const refusal = (attempt) => attempt.then(String, (error) => error.message);

/** The outputs of one trained model, after each way of storing it. */
async function roundTrips(device) {
  seed(0);
  const [model, x] = [network(), randn([4, 3])];
  const opt = setup(adam({ lr: 0.05 }), model);
  const loss = (m, inputs) => mse(m.forward(inputs), 1);
  await train(loss, model, [[x]], opt, { epochs: 3, device });
  const traced = trace(model, spec([4, 3]));
  const compiled = await traced.compile({ device });

  const [fromSafetensors, fromCheckpoint] = [network(), network()];
  const weights = new Blob([await formats.writeSafetensors(stateDict(model))]);
  loadState(fromSafetensors, await formats.readSafetensors(weights));
  await formats.loadCheckpoint(await formats.saveCheckpoint({ model }), { model: fromCheckpoint });
  const imported = await importOnnx(await exportOnnx(traced));
  const program = await loadProgram(await compiled.serialize({ portable: true }));
  return {
    compiled: await list(await compiled(x)),
    safetensors: await list(fromSafetensors.forward(x)),
    checkpoint: await list(fromCheckpoint.forward(x)),
    onnx: await list(await (await trace(imported).compile({ device }))(x)),
    program: await list(await program(await x.data())),
  };
}

async function others() {
  const traced = trace((x) => x.exp(), spec([2]));
  const text = printGraph(traced.graph);
  const table = await formats.readCsv(new TextEncoder().encode('a,b\n1,2\n'));
  return {
    devices: (await listDevices()).map(({ kind }) => kind),
    auto: (await traced.compile()).device.kind,
    csv: await list(table.values),
    npy: await list(await formats.readNpy(await formats.writeNpy(tensor([3, 4])))),
    reprints: printGraph(parseGraph(text)) === text,
    draws: (await traced.toHtml()).includes('<svg'),
    ranks: (await initDistributed()).size,
  };
}

async function picture(bytes, options) {
  const image = await formats.readImage(Uint8Array.from(bytes), options);
  return { shape: image.shape, values: await list(image) };
}

/** What only Node can do. */
async function refusals() {
  return {
    path: await refusal(formats.readNpy('x.npy')),
    dataset: await refusal(formats.mnist()),
    native: await refusal(trace((x) => x).compile({ device: 'native' })),
  };
}

async function runProgram(bytes, input) {
  const program = await loadProgram(Uint8Array.from(bytes));
  return list(await program(input));
}

globalThis.uses = { roundTrips, others, picture, refusals, runProgram };
