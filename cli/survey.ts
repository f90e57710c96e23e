// Checks and times a few workloads on each device. It needs nothing of Node, so a page can run it too.
import {
  Chain,
  Conv,
  Dense,
  f64,
  flatten,
  MaxPool,
  quantize,
  relu,
  softmax,
  TransformerBlock,
} from '../nn/index.ts';
import {
  type Device,
  grad,
  randn,
  seed,
  type Tensor,
  trace,
  treeLeaves,
  treeMap,
} from '../tracer/index.ts';

/** The model, and then its input. */
type Workload = () => [f: (model: never, x: Tensor) => Tensor, model: object, x: Tensor];

const forward = (model: Chain, x: Tensor): Tensor => model.forward(x) as Tensor;
const firstGradient = (model: Chain, x: Tensor): Tensor =>
  treeLeaves(grad((copy: Chain) => forward(copy, x).square().mean())(model))[0];
const convolving = (inputs: number): Chain =>
  new Chain(new Conv([3, 3], inputs, 32, { pad: 1, activation: relu }), new MaxPool([2, 2]));

const workloads: Record<string, Workload> = {
  'Matmul of 512': () => [forward, new Dense(512, 512), randn([512, 512])],
  'ConvNet gradient, batch 16': () => [
    firstGradient,
    new Chain(convolving(1), convolving(32), flatten, new Dense(32 * 49, 10)),
    randn([16, 1, 28, 28]),
  ],
  'Transformer block, 256 tokens': () => [
    forward,
    new TransformerBlock(256, { heads: 4, causal: true }),
    randn([1, 256, 256]),
  ],
  'One row by 4-bit weights': () => [
    forward,
    quantize(new Dense(2048, 2048), { bits: 4 }),
    randn([1, 2048]),
  ],
  'Softmax of 32 × 50,257': () => [
    forward,
    new Chain((x: Tensor) => softmax(x)),
    randn([32, 50_257]),
  ],
};

/** Of the largest element of the result in f64. */
const tolerance = 2e-3;
const leastMilliseconds = 300;

async function cellFor(
  device: Device,
  [f, model, x]: ReturnType<Workload>,
  wanted: ArrayLike<number>,
): Promise<string> {
  const operands = await device.put([treeMap((leaf) => leaf.clone(), model), x] as [never, Tensor]);
  const program = await trace(f).compile({ device });
  try {
    const found = await (await program(...operands)).data();
    const scale = Array.from(wanted).reduce((most, each) => Math.max(most, Math.abs(each)), 0);
    const wrong = found.findIndex((each, i) => !(Math.abs(each - wanted[i]) <= tolerance * scale));
    if (wrong >= 0) throw new Error(`element ${wrong} is ${found[wrong]}, not ${wanted[wrong]}`);
    // Only the last result is read, as some browsers take 100 ms to tell of any.
    for (let calls = 1; ; calls *= 4) {
      const start = performance.now();
      for (let call = 1; call < calls; call++) (await program(...operands)).dispose();
      await (await program(...operands)).data();
      const elapsed = performance.now() - start;
      if (elapsed >= leastMilliseconds) return (elapsed / calls).toPrecision(3);
    }
  } finally {
    program.dispose();
  }
}

const [nameWidth, cellWidth] = [Math.max(...Object.keys(workloads).map(({ length }) => length)), 9];

function rowOf(name: string, cells: readonly string[]): string {
  return `| ${[name.padEnd(nameWidth), ...cells.map((cell) => cell.padStart(cellWidth))].join(' | ')} |`;
}

/** Prints a Markdown table as it is measured, and gives whether all was right. */
export async function survey(
  print: (line: string) => void,
  devices: readonly Device[],
): Promise<boolean> {
  const faults: string[] = [];
  const titles = devices.map(({ kind }, i) => `${i + 1} ${kind}`);
  for (const [i, { kind, description }] of devices.entries())
    print(`${i + 1}. ${kind}: ${description.replace(/[\s\p{C}]+/gu, ' ')}`);
  print('');
  print(rowOf('Milliseconds', titles));
  print(
    rowOf(
      '-'.repeat(nameWidth),
      titles.map(() => ':'.padStart(cellWidth, '-')),
    ),
  );
  for (const [name, make] of Object.entries(workloads)) {
    seed(0);
    const [f, model, x] = make();
    const wanted = await f(f64(model) as never, x.cast('f64')).data();
    const cells = [];
    for (const [i, device] of devices.entries()) {
      const failed = ({ message }: Error): string => {
        faults.push(`- ${name}, on ${titles[i]}: ${message.split('\n')[0]}`);
        return 'FAILED';
      };
      cells.push(await cellFor(device, [f, model, x], wanted).catch(failed));
    }
    print(rowOf(name, cells));
  }
  for (const line of [
    '',
    ...(faults.length > 0 ? faults : ['Every result agrees with that in f64.']),
  ])
    print(line);
  return faults.length === 0;
}
