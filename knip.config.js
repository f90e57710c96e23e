const tools = ['scripts/*.{js,ts}', 'ava.system.config.js'];

export default {
  workspaces: {
    '.': {
      entry: [
        '{tracer,nn,train,train/distributed,formats,math,onnx,models,passes,runtime}/index.ts',
        'cli/main.ts',
        // The package's `browser` field puts it in the place of threads.ts.
        'runtime/wasm/threads-on-demand.ts',
        'examples/**/*.ts',
        'test/**/*.{test,check}.ts',
        // Programs that checks run or type-check.
        'test/{released,types,system}/**/*.ts',
        ...tools,
      ],
      // Checks run these by their paths.
      ignoreDependencies: ['@arethetypeswrong/cli', '@sparticuz/chromium', 'publint'],
      ignoreBinaries: ['gcc', 'qemu-aarch64'],
    },
    bench: { entry: ['**/*.{js,ts}'] },
  },
};
