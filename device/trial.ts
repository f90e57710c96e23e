// Drivers have faults that give wrong numbers and no error. So a GPU is tried before it is trusted.
import { type Builder, buildGraph } from '../ir/builder.ts';
import { definedBy, type Graph, type NodeOf, type Value } from '../ir/graph.ts';
import { interpret } from '../ir/interpret.ts';
import { decode, encode } from '../ir/storage.ts';
import { bytesOf, sizeOf } from '../ir/types.ts';
import { recallWinner, rememberWinner } from '../runtime/winners.ts';
import type { Build, Engine } from './engine.ts';
import { inSlices } from './turns.ts';

const [rows, columns] = [67, 288];

function attention(
  b: Builder,
  x: Value,
  { size, queries, keys }: Record<'size' | 'queries' | 'keys', number>,
): NodeOf<'attention'> {
  const all = b.reshape(x, [(rows * columns) / size, size]);
  const [q, k] = [queries, keys].map((count) => b.sliceAxis(all, 0, 0, count));
  const offset = b.full({ dtype: 'i32', shape: [] }, 100);
  const attrs = { scale: 0.25, causal: true, window: undefined, fills: [], zeroesEmpty: false };
  const result = b.op('attention', [b.reshape(q, [1, queries, size]), k, k, offset], attrs);
  return definedBy(result, 'attention')!;
}

function attentionGradient(b: Builder, x: Value): Value {
  const { inputs, attrs, outputs } = attention(b, x, { size: 8, queries: 70, keys: 129 });
  const [result, statistics] = outputs;
  const products = b.sum(b.square(result), [2]);
  const [q, k, v] = b.emit('attentionGrad', [result, statistics, products, ...inputs], attrs);
  return b.concat([b.reshape(q, [70, 8]), k, v], 0);
}

function scattered(b: Builder, x: Value): Value {
  const indices = b.map('mod', b.iota([rows], 0), 5);
  return b.op('scatterAdd', [b.sliceAxis(x, 0, 0, 5), indices, x], { axis: 0, batch: 0 });
}

function byQuantised(b: Builder, x: Value): Value {
  const data = Uint32Array.from({ length: 2 * 36 * 16 }, (_, i) => Math.imul(i, 0x9e3779b1));
  const codes = b.op('constant', [], { data, dtype: 'u32', shape: [2, 36, 16] });
  const row = b.sliceAxis(x, 0, 0, 1);
  return b.matmul(row, b.op('dequantise', [codes, b.reshape(row, [2, 9, 16])], { bits: 4 }));
}

/** One for each kind of schedule. */
const cases: Record<string, (b: Builder, x: Value) => Value> = {
  'exp and tanh': (b, x) => b.map('tanh', b.map('exp', x)),
  log1p: (b, x) => b.mul(b.map('log1p', b.mul(x, 1e-8)), 1e8),
  'f16 storage': (b, x) => b.cast(x, 'f16'),
  'a sum of rows': (b, x) => b.sum(x, [1]),
  'a maximum of columns': (b, x) => b.reduce('max', x, [0]),
  'a transpose': (b, x) => b.transpose(x, [1, 0]),
  'a matmul': (b, x) => b.matmul(b.sliceAxis(x, 1, 0, 40), b.sliceAxis(x, 0, 1, 40)),
  'a matmul of one row': (b, x) => b.matmul(b.reshape(b.sliceAxis(x, 1, 0, 1), [1, rows]), x),
  'a cumulative sum': (b, x) => b.op('cumSum', [x], { axis: 1 }),
  'a sort': (b, x) => b.op('argSort', [b.sliceAxis(x, 0, 0, 2)], { axis: 1 }),
  'a scatter': scattered,
  'a matmul of 4-bit weights': byQuantised,
  'attention for one query': (b, x) =>
    attention(b, x, { size: 32, queries: 1, keys: 201 }).outputs[0],
  'attention for many': (b, x) => attention(b, x, { size: 4, queries: 4096, keys: 129 }).outputs[0],
  "attention's gradient": attentionGradient,
};
const names = Object.keys(cases);

/** The position of the first case that the device gets wrong, or -1. */
async function firstFailure({ backend }: Engine, graph: Graph, build: Build): Promise<number> {
  const values = new Float32Array(sizeOf(graph.inputs[0].shape)).map((_, i) => Math.sin(i * i));
  const executable = await build.load();
  const buffers = [backend.allocate(bytesOf(graph.inputs[0]))];
  try {
    backend.write(buffers[0], encode(values, 'f32'));
    buffers.push(...(await executable.run([buffers[0]])));
    const found = await Promise.all(
      graph.outputs.map(async (type, i) => decode(await backend.read(buffers[i + 1]), type)),
    );
    return interpret(graph, [values]).findIndex((wanted, i) =>
      wanted.some((x, at) => !(Math.abs(x - found[i][at]) <= 2e-3 + 1e-4 * Math.abs(x))),
    );
  } finally {
    for (const buffer of buffers) backend.free(buffer);
    executable.dispose();
  }
}

/** What the device computes wrongly, if anything. The verdict is kept for its name and these very kernels. */
export async function faultOf(engine: Engine): Promise<string | undefined> {
  const graph = buildGraph([{ dtype: 'f32', shape: [rows, columns] }], (b, [x]) =>
    Object.values(cases).map((each) => each(b, x)),
  );
  let build!: Build;
  await inSlices(
    (function* () {
      build = yield* engine.build(graph);
    })(),
  );
  const question = `${engine.backend.description}\n${build.source()}`;
  let failure = await recallWinner(question);
  if (failure === undefined)
    await rememberWinner(question, (failure = await firstFailure(engine, graph, build)));
  return failure < 0 ? undefined : `it gets ${names[failure]} wrong`;
}
