import { environmentVariable, isNode, nodeBuiltin, optionalPackage } from '../platform.ts';
import { startDriver } from './native-calls.ts';
import { installSwiftShader } from './swiftshader.ts';

/** One way of reaching adapters. */
export interface Driver {
  readonly name: string;
  /** Throws, with the reason, where the driver is missing. */
  request(options: GPURequestAdapterOptions): Promise<{ gpu: GPU; adapter: GPUAdapter | null }>;
}

/** Dawn's instances by driver. A device dies with its instance, so they are kept. */
const instances = new Map<string, GPU>();

const browser: Driver = {
  name: 'navigator.gpu',
  async request(options) {
    const gpu = globalThis.navigator?.gpu;
    if (!gpu) throw new Error('missing (it needs a browser with WebGPU, and HTTPS or localhost)');
    return { gpu, adapter: await gpu.requestAdapter(options) };
  },
};

const system = dawn('system drivers', [], {}, async () => ({}));

const mesa = dawn(
  'OpenGL ES',
  ['backend=opengles'],
  { featureLevel: 'compatibility' },
  async () => ({
    EGL_PLATFORM: environmentVariable('EGL_PLATFORM') ?? 'surfaceless',
  }),
);

const swiftShader = dawn('SwiftShader', ['backend=vulkan'], {}, async () => {
  const manifest = await installSwiftShader();
  return { VK_ICD_FILENAMES: manifest, VK_DRIVER_FILES: manifest };
});

/** The drivers worth asking here, with those likely to be faster first. */
export function availableDrivers(): Driver[] {
  if (!isNode || globalThis.navigator?.gpu) return [browser];
  const choice = environmentVariable('TRACEFUSE_WEBGPU_DRIVER');
  if (choice === 'system') return [system];
  if (choice === 'llvmpipe') return [mesa];
  if (choice === 'swiftshader') return [swiftShader];
  if (choice) {
    throw new Error(
      `TRACEFUSE_WEBGPU_DRIVER is '${choice}'; use 'system', 'llvmpipe' or 'swiftshader'.`,
    );
  }
  if (process.platform !== 'linux') return [system];
  return mayHaveHardware() ? [system, mesa, swiftShader] : [mesa, system, swiftShader];
}

/** False on a Linux machine with no GPU's device file, which is known without loading Dawn. */
export function mayHaveHardware(): boolean {
  if (!isNode || process.platform !== 'linux' || globalThis.navigator?.gpu) return true;
  const files = ['/dev/dri', '/dev/nvidiactl', '/dev/dxg', '/dev/mali0', '/dev/nvhost-gpu'];
  return files.some((file) => nodeBuiltin('fs').existsSync(file));
}

function dawn(
  name: string,
  flags: string[],
  defaults: GPURequestAdapterOptions,
  prepare: () => Promise<Record<string, string>>,
): Driver {
  return {
    name,
    async request(options) {
      const { create } = await optionalPackage<typeof import('webgpu')>('webgpu', 'WebGPU in Node');
      const variables = await prepare();
      const gpu = instances.get(name) ?? create(flags);
      instances.set(name, gpu);
      const request = (): Promise<GPUAdapter | null> =>
        gpu.requestAdapter({ ...defaults, ...options });
      return { gpu, adapter: await startDriver(variables, request) };
    },
  };
}
