import { exportOnnx } from '../../onnx/index.ts';
import { openSession, runSession } from '../../onnx/onnx-runtime.ts';
import { allNodes } from '../../onnx/recording.ts';
import { spec, trace } from '../../tracer/index.ts';
import { adopt, emitAll } from '../../tracer/internal.ts';

export function exportGraph(graph) {
  const run = (...operands) => emitAll('graph', operands, (b, values) => b.inline(graph, values));
  return exportOnnx(trace(run, ...graph.inputs.map(({ shape, dtype }) => spec(shape, dtype))));
}

const withoutF64 = 'acos asin atan atan2 cosh erf sinh tan'.split(' ');

/** These run in f32 there, so they must load and run, but cannot meet the bounds of f64. */
const losesPrecision = ({ op, outputs }) => withoutF64.includes(op) && outputs[0].dtype === 'f64';

/** There, a sigmoid far below 0 is flushed to 0, and a pool passes over NaN. */
const differsFarOut = ({ op }) => op === 'sigmoid' || op === 'maxPool';

/** The fuzzer's subject: a graph, exported and run. */
export const onnxRuntime = {
  name: 'onnx',
  async run(graph, inputs) {
    // ONNX Runtime passes no bf16 to or from JavaScript.
    if ([...graph.inputs, ...graph.outputs].some(({ dtype }) => dtype === 'bf16')) return undefined;
    const session = await openSession(await exportGraph(graph));
    const tensors = graph.inputs.map(({ shape, dtype }, i) => adopt(inputs[i], shape, dtype));
    const results = await runSession(session, tensors).finally(() => session.release());
    const nodes = allNodes(graph);
    const isExtreme = inputs.some((input) => input.some((value) => !(Math.abs(value) < 10)));
    if (nodes.some(losesPrecision) || (isExtreme && nodes.some(differsFarOut))) return undefined;
    return results.map(({ values }) => values);
  },
};
