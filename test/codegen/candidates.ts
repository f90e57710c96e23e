import { buildGraph } from '../../ir/builder.ts';
import { interpret } from '../../ir/interpret.ts';
import { execute, sample } from './agree.ts';
import { conv, convBlock, f32, i32 } from './cases.ts';
import { compileFor } from '../support/compiling.ts';

export const matmul = (m, k, n, type = f32) =>
  buildGraph([type(m, k), type(k, n)], (b, [x, y]) => [b.matmul(x, y)]);

export const contractions = {
  'whole vectors': matmul(36, 136, 68),
  'odd sizes': matmul(37, 131, 35, i32),
  'batches and a transposed operand': buildGraph([f32(2, 20, 33), f32(2, 20, 36)], (b, [x, y]) => [
    b.matmul(b.transpose(x, [0, 2, 1]), y),
  ]),
  'a pooled convolution': buildGraph(
    [f32(1, 16, 6, 6), f32(32, 16, 3, 3), f32(32)],
    (b, inputs) => [convBlock(b, ...inputs)],
  ),
  'a strided convolution': buildGraph([f32(2, 3, 11, 9), f32(33, 3, 3, 3)], (b, [x, w]) => [
    conv(b, x, w, { stride: 2, pad: 1 }),
  ]),
};

/** Runs a graph with each chosen candidate in the place of its contraction. */
export async function checkCandidates(t, backend, graph, choose = (candidates) => candidates) {
  const inputs = graph.inputs.map(sample);
  const [expected] = interpret(graph, inputs);
  const { program, variantsOf } = await compileFor(graph, backend.target);
  const at = program.kernels.findIndex((kernel) => kernel.name.startsWith('contract'));
  const { candidates } = variantsOf(at);
  for (const kernel of choose(candidates)) {
    const changed = { ...program, kernels: program.kernels.with(at, kernel) };
    const [actual] = await execute(backend, changed, inputs);
    const wrong = expected.findIndex((value, i) => value !== actual[i]);
    t.is(wrong, -1, `the first wrong element of candidate ${candidates.indexOf(kernel)}`);
  }
}
