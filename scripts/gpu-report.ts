// Prints how the benchmarks' kernels would sit on a GPU: those with over 1% of the work, or with --faults only the ill-shaped.
import { parseArgs } from 'node:util';
import { buildProblem } from '../bench/ours/problems.ts';
import { exportedFile } from '../bench/harness/install.ts';
import { figure, tableRow } from '../bench/harness/table.ts';
import { workloads } from '../bench/workloads.ts';
import { reportOnGpu } from '../compiler/report/gpu.ts';
import type { Graph } from '../ir/graph.ts';
import type { GpuSpec } from '../ir/target-spec.ts';
import { bf16, Dense, KvCache, logSoftmax, quantize, TransformerBlock } from '../nn/index.ts';
import { dim, spec, type Tensor, trace, valueAndGrad } from '../tracer/index.ts';
import { adam, setup, update } from '../train/index.ts';

const gpu: GpuSpec = {
  language: 'wgsl',
  hardware: true,
  maxBindings: 8,
  maxBindingBytes: 2 ** 31,
  maxWorkgroupSize: 256,
  maxWorkgroupBytes: 2 ** 15,
  subgroupSize: 32,
  features: ['shader-f16'],
};

const graphs = new Map<string, () => Promise<Graph>>(
  Object.entries(workloads).map(([name, workload]) => [
    name,
    async () => {
      const onnxFile = workload.kind === 'imported' ? exportedFile(workload) : undefined;
      const { model, compute, inputs } = await buildProblem(workload, onnxFile);
      const opt = model && workload.learningRate ? setup(adam(), model) : undefined;
      const step = (...batch: Tensor[]): Tensor => {
        if (!opt) return compute(model, ...batch);
        const [loss, grads] = valueAndGrad((copy: typeof model) => compute(copy, ...batch))(model);
        update(opt, model!, grads!);
        return loss;
      };
      return trace(step, ...Object.values(inputs)).graph;
    },
  ]),
);
graphs.set(
  'logSoftmax',
  async () => trace((x: Tensor) => logSoftmax(x), spec([512, 50_257])).graph,
);
graphs.set('cumSum', async () => trace((x: Tensor) => x.cumSum(), spec([64, 4096])).graph);
const decoders = {
  f32: <M>(m: M): M => m,
  bf16,
  '8-bit': <M>(m: M): M => quantize(m, { bits: 8 }),
  '4-bit': <M>(m: M): M => quantize(m, { bits: 4 }),
};
// As in `generator`, one program takes both a prompt and a single token.
for (const [name, narrow] of Object.entries(decoders)) {
  graphs.set(`decode-${name}`, async () => {
    const options = { heads: 9, kvHeads: 3, hidden: 1536, gated: true, causal: true, bias: false };
    const [block, head] = narrow([
      new TransformerBlock(576, options),
      new Dense(576, 2048),
    ] as const);
    const cache = new KvCache([1, 3, 2048, 64]);
    const next = (x: Tensor): Tensor => head.forward(block.forward(x, { cache }).slice(0, -1));
    return trace(next, spec([1, dim('time', { max: 256 }), 576])).graph;
  });
}
const oneToken = new Map([['time', 1]]);

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { faults: { type: 'boolean' } },
});
const widths = [-54, 6, 11, 7, 11, 10, 10, -16];
console.log(
  tableRow(
    ['kernel', 'share', 'invocations', 'steps', 'bytes/FLOP', 'coalescing', 'workgroup', 'faults'],
    widths,
  ),
);
for (const name of positionals.length > 0 ? positionals : graphs.keys()) {
  if (!graphs.has(name))
    throw new Error(`There is no ${name}. There are ${[...graphs.keys()].join(', ')}.`);
  console.log(name);
  for (const each of await reportOnGpu(await graphs.get(name)!(), gpu, oneToken)) {
    if (each.share <= 0.01 || (values.faults && each.faults.length === 0)) continue;
    const numbers = [
      each.invocations,
      each.serialSteps,
      each.bytesPerFlop,
      each.coalescing,
      each.workgroupBytes,
    ].map(figure);
    console.log(
      tableRow(
        [each.name, `${(100 * each.share).toFixed(0)}%`, ...numbers, each.faults.join(', ')],
        widths,
      ),
    );
  }
}
