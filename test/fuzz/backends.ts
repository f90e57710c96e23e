import type { HostArray } from '../../ir/dtypes.ts';
import type { Graph, Value } from '../../ir/graph.ts';
import { typeAt } from '../../ir/named.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import { decode, encode } from '../../ir/storage.ts';
import { hasNode } from '../../passes/subgraph.ts';
import type { Backend, DeviceBuffer, Executable } from '../../runtime/backend.ts';
import { compileFor } from '../support/compiling.ts';
import { prepareWebGpu } from '../support/webgpu.ts';
import { optimised, reparsed, type Subject } from './compare.ts';
import { planned } from './memory.ts';

async function openWebGpu(): Promise<Backend> {
  await prepareWebGpu();
  return (await import('../../runtime/webgpu/backend.ts')).createWebGpuBackend({});
}

const backends: Readonly<Record<string, () => Promise<Backend>>> = {
  wasm: async () => (await import('../../runtime/wasm/backend.ts')).createWasmBackend({}),
  native: async () => (await import('../../runtime/native/backend.ts')).createNativeBackend({}),
  webgpu: openWebGpu,
  // The schedules meant for real GPUs, on whichever driver is here.
  'webgpu-hardware': openWebGpu,
};

const hosted = [reparsed, optimised, planned];

export const subjectNames = [...hosted.map(({ name }) => name), ...Object.keys(backends)];

export async function openSubject(name: string): Promise<Subject> {
  const onHost = hosted.find((subject) => subject.name === name);
  if (onHost) return onHost;
  if (!Object.hasOwn(backends, name)) {
    throw new Error(`There is no device named ${name}. Choose from ${subjectNames.join(', ')}.`);
  }
  const backend = await backends[name]();
  const target = { ...backend.target, ...(name === 'webgpu-hardware' && { hardware: true }) };
  return subjectOn(name, backend, target);
}

/** Compiles each graph once, for all the lengths that it is run at. */
function subjectOn(name: string, backend: Backend, target = backend.target): Subject {
  let last: { graph: Graph; executable: Executable } | undefined;
  return {
    name,
    async run(graph, inputs, lengths) {
      if (target.language === 'wgsl' && usesF64(graph)) return undefined;
      if (last?.graph !== graph) {
        const executable = await backend.load((await compileFor(graph, target)).program);
        last?.executable.dispose();
        last = { graph, executable };
      }
      return runOn(backend, last.executable, graph, inputs, lengths);
    },
    dispose() {
      last?.executable.dispose();
      backend.dispose();
    },
  };
}

function usesF64(graph: Graph): boolean {
  const anyF64 = (values: readonly Value[]): boolean => values.some(({ dtype }) => dtype === 'f64');
  return anyF64(graph.inputs) || hasNode(graph, (node) => anyF64(node.outputs));
}

async function runOn(
  backend: Backend,
  executable: Executable,
  graph: Graph,
  inputs: readonly HostArray[],
  lengths: Lengths,
): Promise<HostArray[]> {
  const written = inputs.map((input, i) => encode(input, graph.inputs[i].dtype));
  const buffers = written.map((bytes) => {
    const buffer = backend.allocate(bytes.length);
    backend.write(buffer, bytes);
    return buffer;
  });
  let outputs: DeviceBuffer[] = [];
  try {
    outputs = await executable.run(buffers, lengths);
    for (const [i, bytes] of written.entries()) {
      if (graph.aliases.some(({ input }) => input === i)) continue;
      const after = await backend.read(buffers[i]);
      if (bytes.some((byte, at) => byte !== after[at])) throw new Error(`Input ${i} was changed.`);
    }
    const results = await Promise.all(outputs.map((buffer) => backend.read(buffer)));
    return results.map((bytes, i) => decode(bytes, typeAt(graph.outputs[i], lengths)));
  } finally {
    for (const buffer of new Set([...buffers, ...outputs])) backend.free(buffer);
  }
}
