import type { Backend } from '../targets.ts';

/** Gives a peer the globals that it expects of a browser, with WebGPU on Mesa's llvmpipe. */
export async function imitateBrowser(backend: Backend): Promise<void> {
  const navigator = { userAgent: 'Node.js' };
  Object.defineProperty(globalThis, 'navigator', { value: navigator, configurable: true });
  if (backend !== 'webgpu') return;
  const { create, globals } = await import('webgpu');
  const dawn = create(['backend=opengles']);
  const gpu = {
    requestAdapter: (options?: GPURequestAdapterOptions) =>
      dawn.requestAdapter({ ...options, featureLevel: 'compatibility' }),
    getPreferredCanvasFormat: () => dawn.getPreferredCanvasFormat(),
  };
  Object.assign(navigator, { gpu });
  Object.assign(globalThis, globals, { window: globalThis });
}
