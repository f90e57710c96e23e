import 'core-js/actual/iterator/index.js';
import 'core-js/actual/set/index.js';
import 'core-js/actual/promise/with-resolvers.js';
import { currentJob, measure, report, type Call } from '../harness/job.ts';
import type { Workload } from '../workloads.ts';
import { imitateBrowser } from './browser.ts';
import type { Weights } from './jax-models.ts';
import { readTensors } from './tensors.ts';

const job = currentJob();
await imitateBrowser(job.backend);
const { defaultDevice, init, jit, numpy: np, tree, valueAndGrad } = await import('@jax-js/jax');
const { crossEntropy, network, transformer } = await import('./jax-models.ts');
const device = job.backend === 'webgpu' ? 'webgpu' : 'wasm';
await init(device);
defaultDevice(device);

type JaxArray = Weights[string];
type Forward = (weights: Weights, x: JaxArray) => JaxArray;
type State = [weights: Weights, means: Weights, squares: Weights];

function adamSteps(forward: Forward, learningRate: number, { x, y, ...initial }: Weights): Call {
  const loss = (weights: Weights, x: JaxArray, y: JaxArray): JaxArray =>
    crossEntropy(forward(weights, x), y);
  const step = jit(
    (
      [weights, means, squares]: State,
      x: JaxArray,
      y: JaxArray,
      rate: JaxArray,
      correction: JaxArray,
    ): [JaxArray, State] => {
      const [value, grads] = valueAndGrad(loss)(tree.ref(weights), x, y);
      const next: State = [{}, {}, {}];
      for (const [name, g] of Object.entries(grads)) {
        const mean = means[name].mul(0.9).add(g.ref.mul(0.1));
        const square = squares[name].mul(0.999).add(np.square(g).mul(0.001));
        const scale = np.sqrt(square.ref.mul(correction.ref)).add(1e-8);
        next[0][name] = weights[name].sub(mean.ref.mul(rate.ref).div(scale));
        next[1][name] = mean;
        next[2][name] = square;
      }
      return [value, next];
    },
  );
  const zeros = (): Weights =>
    Object.fromEntries(Object.entries(initial).map(([name, { shape }]) => [name, np.zeros(shape)]));
  let state: State = [initial, zeros(), zeros()];
  let count = 0;
  return () => {
    count++;
    const [rate, correction] = [learningRate / (1 - 0.9 ** count), 1 / (1 - 0.999 ** count)].map(
      (value) => np.array(new Float32Array([value]), { shape: [] }),
    );
    const [value, next] = step(state, x.ref, y.ref, rate, correction);
    state = next;
    return value.data();
  };
}

async function prepare(workload: Workload): Promise<Call> {
  // Dense weights are stored [in, out], as users of jax-js keep them.
  const tensors = readTensors(job.tensorFile, ({ shape, values }, name) => {
    const array = np.array(values, {
      shape,
      dtype: values instanceof Int32Array ? np.int32 : np.float32,
    });
    if (shape.length !== 2 || !name.endsWith('.weight') || name === 'tokens.weight') return array;
    const transposed = values.map(
      (_, index) => values[(index % shape[0]) * shape[1] + Math.floor(index / shape[0])],
    );
    array.dispose();
    return np.array(transposed, { shape: shape.toReversed() });
  });
  if (workload.kind === 'matmul') {
    const { transposed } = workload;
    const product = jit((a: JaxArray, b: JaxArray) =>
      np.matmul(transposed === 'a' ? a.transpose() : a, transposed === 'b' ? b.transpose() : b),
    );
    return () => product(tensors.a.ref, tensors.b.ref).data();
  }
  if (workload.kind !== 'network' && workload.kind !== 'gpt')
    throw new Error(`No ${workload.kind} for jax-js.`);
  const forward: Forward = (weights, x) =>
    workload.kind === 'gpt'
      ? transformer(workload, weights, x)
      : network(workload.layers, weights, x);
  if (workload.learningRate) return adamSteps(forward, workload.learningRate, tensors);
  const { x, ...weights } = tensors;
  const predict = jit(forward);
  return () => predict(tree.ref(weights), x.ref).data();
}

report(job, await measure(job, prepare));
// Dawn would keep the process alive.
process.exit(0);
