import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { CpuBackend } from '../../runtime/cpu/backend.ts';
import { Heap } from '../../runtime/cpu/heap.ts';
import { compile } from '../../runtime/native/compiler.ts';
import { encodeSteps } from '../../runtime/native/steps.ts';
import { supportSource } from '../../runtime/native/support-source.ts';
import { kernelFlags, nativeTarget } from '../../runtime/native/target.ts';

const compiler = { path: 'aarch64-linux-gnu-gcc', args: [] };
const memoryBytes = 2 ** 24;

/** Reads addresses, steps and memory from its input, runs the steps, and prints the memory. */
const driver = `
#include <dlfcn.h>
#include <stdio.h>

int main(int count, char **words) {
  if (!tf_supports("neon")) return 1;
  size_t kernel_count = atol(words[2]), scratch = atol(words[3]), slots = atol(words[4]), step_words = atol(words[5]);
  void *library = dlopen(words[1], RTLD_NOW);
  Kernel *kernels[kernel_count + 1];
  for (size_t at = 0; at < kernel_count; at++) {
    char name[32];
    sprintf(name, "kernel%zu", at);
    kernels[at] = dlsym(library, name);
  }
  double addresses[slots];
  int64_t steps[step_words];
  char *base = tf_reserve(${memoryBytes});
  tf_commit(base, 0, ${memoryBytes});
  fread(addresses, 8, slots, stdin);
  fread(steps, 8, step_words, stdin);
  size_t bytes = fread(base, 1, ${memoryBytes}, stdin);
  Pool *pool = tf_start(2);
  tf_run(pool, base, steps, kernels, addresses, scratch, 0);
  tf_stop(pool);
  fwrite(base, 1, bytes, stdout);
}`;

/** The native backend for 64-bit Arm, with each run in a process under qemu. */
export class EmulatedArm extends CpuBackend {
  kind = 'native';

  constructor(folder) {
    const bytes = new Uint8Array(memoryBytes);
    const memory = {
      size: 0,
      growTo: (size) => size <= memoryBytes && Boolean((memory.size = size)),
      write: (address, data) => bytes.set(data, address),
      read: (address, length) => bytes.slice(address, address + length),
    };
    super(nativeTarget(['neon'], 2), new Heap(memory), 'NEON');
    Object.assign(this, { folder, bytes });
    const args = ['-O1', '-w', '-pthread', '-x', 'c', '-', '-o', `${folder}/driver`];
    execFileSync(compiler.path, args, { input: supportSource + driver });
  }

  async loadRunner({ kernels, target }) {
    const library = `${fs.mkdtempSync(`${this.folder}/`)}/kernels.so`;
    const sources = kernels.map(
      ({ code }, n) => `#define kernel kernel${n}\n${code}\n#undef kernel\n`,
    );
    await compile(compiler, sources.join(''), kernelFlags(target.features), library);
    const prepare = (plan) => (addresses) => {
      const steps = encodeSteps(plan.steps);
      const sizes = [kernels.length, plan.scratchBytes, addresses.length, steps.length].map(String);
      const args = ['-L', '/usr/aarch64-linux-gnu', `${this.folder}/driver`, library, ...sizes];
      const memory = this.bytes.subarray(0, this.heap.memory.size);
      const input = Buffer.concat([
        Buffer.from(addresses.buffer),
        Buffer.from(steps.buffer),
        memory,
      ]);
      this.bytes.set(execFileSync('qemu-aarch64', args, { input, maxBuffer: memoryBytes }));
    };
    return { prepare, dispose() {} };
  }

  close() {}
}
