import { KernelBuilder, literal } from '../../codegen/kernel/builder.ts';
import { targetFor } from '../../ir/target.ts';
import { renderC } from '../../codegen/render/c.ts';
import { scratchBytes } from '../../codegen/render/cpu/scratch.ts';
import { renderWasm } from '../../codegen/render/wasm.ts';

/** A kernel built by hand. `build` gets the builder, and `flops` decides whether it is shared. */
export function handKernel(target, tasks, build, flops = 0) {
  const b = new KernelBuilder(targetFor(target));
  build(b);
  const kernel = b.finish(tasks, 1);
  return {
    name: 'hand-built',
    code: (target.language === 'wasm' ? renderWasm : renderC)(kernel, target),
    writes: kernel.memories.filter((m) => m.space === 'argument').map((m) => m.writable),
    tasks,
    workgroupSize: 1,
    scratchBytes: scratchBytes(kernel),
    flops,
    traffic: 0,
  };
}

export function at(memory, index, more = {}) {
  const operand = typeof index === 'number' ? literal('i32', index) : index;
  return { memory, index: operand, offset: 0, stride: 1, count: 1, alignment: 1, ...more };
}

export const input = (index) => ({ space: 'input', index });
export const output = (index) => ({ space: 'output', index });
export const words = (length) => ({ dtype: 'i32', shape: [length] });
export const dispatch = (kernel, ...args) => ({ kind: 'dispatch', kernel, args, layers: [] });

export function handProgram(target, parts) {
  const empty = { inputs: [], outputs: [], aliases: [], constants: [], arenas: [], kernels: [] };
  return { target, ...empty, steps: [], ...parts };
}

export const bytesOf = (array) => new Uint8Array(array.buffer, array.byteOffset, array.byteLength);

export function upload(backend, array) {
  const buffer = backend.allocate(array.byteLength);
  backend.write(buffer, bytesOf(array));
  return buffer;
}

export const download = (backend, buffer) => [...new Int32Array(backend.read(buffer).buffer)];

/** Adds `amount` to each of its argument's words, in place. */
export function adder(target, length, amount, flops = 0) {
  const build = (b) => {
    const element = at(b.memory('argument', 'i32', length), b.task);
    b.store(element, b.add(b.load(element, 1), amount));
  };
  return handKernel(target, length, build, flops);
}

/** Adds 1 to its input, and returns it. */
export function incrementer(target, length, flops = 0) {
  return handProgram(target, {
    inputs: [words(length)],
    outputs: [words(length)],
    aliases: [{ output: 0, input: 0 }],
    kernels: [adder(target, length, 1, flops)],
    steps: [dispatch(0, input(0))],
  });
}
