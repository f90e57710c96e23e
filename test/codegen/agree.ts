import { interpret } from '../../ir/interpret.ts';
import { roundTo, isFloat } from '../../ir/dtypes.ts';
import { decode, encode, hostArray } from '../../ir/storage.ts';
import { sizeOf } from '../../ir/types.ts';
import { compileFor } from '../support/compiling.ts';

/** Small multiples of 1/4, whose sums are exact in any order, with plenty of ties. */
export function sample(type, seed) {
  let state = seed * 7919 + 13;
  return hostArray(type.dtype, sizeOf(type.shape)).map(() => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    const draw = (state >>> 16) % 17;
    if (type.dtype === 'bool') return draw % 2;
    return roundTo(
      type.dtype,
      isFloat(type.dtype) ? (draw - 8) / 4 : type.dtype === 'u32' ? draw : draw - 8,
    );
  });
}

export async function execute(backend, program, inputs) {
  const buffers = program.inputs.map(({ dtype }, i) => {
    const bytes = encode(inputs[i], dtype);
    const buffer = backend.allocate(bytes.length);
    backend.write(buffer, bytes);
    return buffer;
  });
  const executable = await backend.load(program);
  const outputs = await executable.run(buffers);
  const results = [];
  for (const [i, buffer] of outputs.entries())
    results.push(decode(await backend.read(buffer), program.outputs[i]));
  for (const buffer of new Set([...buffers, ...outputs])) backend.free(buffer);
  executable.dispose();
  return results;
}

/** Describes the first element on which a backend and the interpreter differ, if there is one. */
export async function disagreement(backend, graph, inputs = graph.inputs.map(sample)) {
  const expected = interpret(graph, inputs);
  const actual = await execute(backend, (await compileFor(graph, backend.target)).program, inputs);
  for (const [output, values] of expected.entries()) {
    const tolerance = graph.outputs[output].dtype === 'f16' ? 2e-3 : 2e-5;
    const differs = (x, i) =>
      !Object.is(x, actual[output][i]) &&
      !(Math.abs(x - actual[output][i]) <= tolerance * (1 + Math.abs(x)));
    const at = values.findIndex(differs);
    if (at >= 0)
      return `output ${output}, element ${at}: ${actual[output][at]} is not ${values[at]}`;
  }
  return undefined;
}
