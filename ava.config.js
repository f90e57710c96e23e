export default {
  files: ['test/**/*.test.ts'],
  extensions: { ts: 'module' },
  nodeArguments: ['--import=tsx'],
  // Dawn is a native addon that must own its process.
  workerThreads: false,
  timeout: '3m',
};
