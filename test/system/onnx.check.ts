import { execFileSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import fc from 'fast-check';
import { readNpz } from '../../formats/index.ts';
import { exportOnnx, importOnnx, verifyOnnx } from '../../onnx/index.ts';
import { spec, trace } from '../../tracer/index.ts';
import { dynamicAxesOf, functions, layers, specsAt } from '../onnx/exports.ts';
import { runNodeCase } from '../onnx/node-cases.ts';
import { exportGraph } from '../onnx/random-graphs.ts';
import { graphOf, recipes } from '../fuzz/graphs.ts';
import { prepareWebGpu } from '../support/webgpu.ts';

const python = (...args) =>
  execFileSync('/usr/bin/python3', args, { encoding: 'utf8', stdio: 'pipe' });

function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'tracefuse-onnx-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  return folder;
}

const suites = ['onnx-node', 'onnx-node-more'].flatMap((suite) =>
  ['wasm', 'native', 'webgpu'].map((device) => [suite, device]),
);

for (const [suite, device] of suites) {
  test.serial(`the tests of ${suite} pass on ${device}`, async (t) => {
    t.assert(process.env.TRACEFUSE_DATA, 'Set TRACEFUSE_DATA to the folder that holds onnx-node.');
    if (device === 'webgpu') await prepareWebGpu();
    const root = join(process.env.TRACEFUSE_DATA, suite);
    const names = readdirSync(root);
    const failures = [];
    let needingF64 = 0;
    for (const name of names) {
      await runNodeCase(join(root, name), device).catch((error) => {
        if (device === 'webgpu' && error.name === 'DTypeError' && /f64/.test(error.message))
          needingF64++;
        else failures.push(`${name}: ${error.message}`);
      });
    }
    t.log(
      `${names.length - failures.length - needingF64} of ${names.length} pass; ${needingF64} need f64`,
    );
    t.true(names.length > 0 && needingF64 < names.length / 10);
    t.deepEqual(failures, []);
  });
}

const checker = `
import glob, sys, onnx
files = glob.glob(sys.argv[1] + "/*.onnx")
for file in files:
    try:
        onnx.checker.check_model(onnx.load(file), full_check=True)
    except Exception as error:
        print(file, error)
print(len(files), "checked")
`;

test.serial('exports pass onnx.checker', async (t) => {
  const folder = temporaryFolder(t);
  const sizes = { n: 2, t: 6, h: 6, w: 5 };
  for (const [name, make] of Object.entries({ ...layers, ...functions })) {
    const example = make();
    const traced = trace(example.model, ...specsAt(example, sizes));
    writeFileSync(join(folder, `${name}.onnx`), await exportOnnx(traced));
    writeFileSync(
      join(folder, `${name}, dynamic.onnx`),
      await exportOnnx(traced, { dynamicAxes: dynamicAxesOf(example) }),
    );
  }
  for (const [i, recipe] of fc.sample(recipes, { numRuns: 200, seed: 2 }).entries()) {
    writeFileSync(join(folder, `random ${i}.onnx`), await exportGraph(graphOf(recipe)));
  }
  t.is(python('-c', checker, folder).trim(), `${readdirSync(folder).length} checked`);
});

/** All but the last, a transformer layer before an LSTM, are torchvision's. */
const opsets = {
  resnet18: 17,
  shufflenet_v2_x0_5: 11,
  squeezenet1_1: 13,
  lraspp_mobilenet_v3_large: 14,
  sequences: 17,
};

test.serial('models from PyTorch give what it gives, and export again', async (t) => {
  const folder = temporaryFolder(t);
  const script = fileURLToPath(new URL('onnx-pytorch.py', import.meta.url));
  python(script, folder, ...Object.entries(opsets).map((entry) => entry.join(':')));
  for (const name of Object.keys(opsets)) {
    const model = await importOnnx(join(folder, `${name}.onnx`));
    t.false('BatchNormalization' in model.operatorCounts, name);
    const { x, y } = await readNpz(join(folder, `${name}.npz`));
    const [output] = Object.values(await model.run({ x }, { device: 'wasm' }));
    t.deepEqual(output.shape, y.shape, name);
    const [found, wanted] = [await output.data(), await y.data()];
    const largest = (values) => values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
    t.true(largest(found.map((value, i) => value - wanted[i])) < 1e-3 * largest(wanted), name);

    const traced = trace(model, spec(x.shape.with(0, 1), x.dtype));
    const bytes = await exportOnnx(traced, { dynamicBatch: true });
    await t.notThrowsAsync(verifyOnnx(traced, bytes, { inputs: [x], device: 'wasm' }), name);
  }
});
