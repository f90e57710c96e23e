import { execFileSync } from 'node:child_process';

export default {
  // What the build would stamp, so that programs are cached as they are for users.
  environmentVariables: {
    TRACEFUSE_STAMP: String(execFileSync(process.execPath, ['scripts/stamp.js'])),
  },
  files: ['test/**/*.test.ts'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  // Dawn is a native addon that must own its process.
  workerThreads: false,
  timeout: '3m',
};
