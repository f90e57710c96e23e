import { KernelBuilder } from '../../../codegen/kernel/builder.ts';
import { targetFor } from '../../../ir/target.ts';
import { renderWgsl } from '../../../codegen/render/wgsl.ts';

export const words = (length) => ({ dtype: 'u32', shape: [length] });
export const input = (index) => ({ space: 'input', index });
export const output = (index) => ({ space: 'output', index });
export const dispatch = (kernel, ...args) => ({ kind: 'dispatch', kernel, args, layers: [] });

export function at(memory, index, rest = {}) {
  return { memory, index, offset: 0, stride: 1, count: 4, alignment: 1, ...rest };
}

export function compileKernel(target, tasks, build, workgroupSize = 8) {
  const k = new KernelBuilder(targetFor(target));
  build(k);
  const kernel = k.finish(tasks, workgroupSize);
  const writes = kernel.memories.filter((m) => m.space === 'argument').map((m) => m.writable);
  const code = renderWgsl(kernel, targetFor(target));
  return {
    name: 'test',
    code,
    writes,
    tasks,
    workgroupSize,
    scratchBytes: 0,
    flops: 0,
    traffic: 0,
  };
}

export function programOf(target, parts) {
  return { target, inputs: [], outputs: [], aliases: [], constants: [], arenas: [], ...parts };
}

export function put(backend, array) {
  const buffer = backend.allocate(array.byteLength);
  backend.write(buffer, new Uint8Array(array.buffer));
  return buffer;
}

export async function get(backend, buffer, Type = Uint32Array) {
  return new Type((await backend.read(buffer)).buffer);
}
