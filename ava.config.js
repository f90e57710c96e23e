import { execFileSync } from 'node:child_process';

/** These compile many programs on every device, or start many processes, and run with the system checks. */
export const slowTests = [
  'test/codegen/schedules.test.ts',
  'test/fuzz/constants.test.ts',
  'test/nn/attention.test.ts',
  'test/tracer/precision.test.ts',
  'test/nn/named.test.ts',
  'test/ops/named.test.ts',
  'test/nn/quantize.test.ts',
  'test/runtime/webgpu/safety.test.ts',
  'test/formats/checkpoint/killed.test.ts',
  'test/cli/cli.test.ts',
];

export default {
  // What the build would stamp, so that programs are cached as they are for users.
  environmentVariables: {
    TRACEFUSE_STAMP: String(execFileSync(process.execPath, ['scripts/stamp.js'])),
  },
  files: ['test/**/*.test.ts', ...slowTests.map((file) => `!${file}`)],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  // Dawn is a native addon that must own its process.
  workerThreads: false,
  timeout: '3m',
};
