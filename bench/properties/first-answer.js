// Prints the milliseconds from opening an ONNX file to its first answer, the process's peak MiB, and
// some of the answer. It is JavaScript, and runs the build, as an installed package does.
// Arguments: 'onnxruntime' or our device's kind, the file, and its input's shape.
const [runner, path, ...lengths] = process.argv.slice(2);
const shape = lengths.map(Number);
const size = shape.reduce((a, b) => a * b);
const isText = shape.length === 2;
const valuesOf = (name) =>
  isText
    ? new Int32Array(size).map((_, i) => (name === 'input_ids' ? 1000 + 7 * i : +/mask/.test(name)))
    : new Float32Array(size).map((_, i) => (i % 255) / 255);
const feeds = (names, make) =>
  Object.fromEntries(names.map((name) => [name, make(valuesOf(name))]));
const built = (entry) => import(new URL(`../../dist/${entry}/index.js`, import.meta.url));

async function theirs() {
  const { InferenceSession, Tensor } = await import('onnxruntime-node');
  return async () => {
    const session = await InferenceSession.create(path, { intraOpNumThreads: 2 });
    const given = feeds(
      session.inputNames,
      (values) => new Tensor(isText ? BigInt64Array.from(values, BigInt) : values, shape),
    );
    return (await session.run(given))[session.outputNames[0]].data;
  };
}

async function ours() {
  const [{ cpuDevice, tensor }, { importOnnx }] = [await built('tracer'), await built('onnx')];
  return async () => {
    const model = await importOnnx(path);
    const device = await cpuDevice({ backend: runner, threads: 2 });
    const given = feeds(model.inputNames, (values) => tensor(values, { shape }));
    return (await model.run(given, { device }))[model.outputNames[0]].data();
  };
}

const answer = await (runner === 'onnxruntime' ? theirs() : ours());
const start = performance.now();
const sample = [...(await answer()).subarray(0, 64)];
const milliseconds = performance.now() - start;
console.log(JSON.stringify({ milliseconds, peak: process.resourceUsage().maxRSS / 1024, sample }));
