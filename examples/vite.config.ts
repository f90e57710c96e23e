import { defineConfig } from 'vite';

// tracefuse needs no configuration. These headers let Wasm use threads.
const headers = {
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Embedder-Policy': 'require-corp',
};

export default defineConfig({
  server: { headers },
  // So that a worker, too, fetches parts of the library only when it needs them.
  worker: { format: 'es' },
  // In this repository, 'tracefuse' means the source and not an installed package.
  resolve: { tsconfigPaths: true },
});
