import { loadLanguage } from '../../codegen/languages/table.ts';
import type { Backend } from '../../runtime/backend.ts';
import type { WebGpuOptions } from '../../runtime/webgpu/backend.ts';
import { describe } from '../errors.ts';
import { isLost, type Engine } from '../execution/engine.ts';
import { engineFor, referenceEngine, wasmEngine } from '../execution/engines.ts';
import { checkOptions } from '../ops/arguments.ts';
import type { buildProgram } from '../program.ts';
import { Device, deviceFor } from './device.ts';
import { checkDeviceName, preferredDevice, type DeviceName } from './preference.ts';

/** A device, or the name of a kind. 'auto' is a hardware GPU, or else the fastest CPU backend. */
export type DeviceChoice = Device | DeviceName;

export interface CpuOptions {
  /** Unless given: the preferred device if it is a CPU, else 'native' where it works, else 'wasm'. */
  readonly backend?: 'auto' | 'wasm' | 'native' | 'reference';
  /** As many as there are cores to use, unless given. */
  readonly threads?: number;
}

export interface GpuOptions extends Omit<WebGpuOptions, 'hardwareOnly'> {
  /** Throws where there is no hardware GPU, instead of falling back to the CPU. */
  readonly force?: boolean;
  /** Accepts an adapter that runs on the CPU, as the name 'webgpu' does. */
  readonly software?: boolean;
}

/** Engines by what was asked for, so that asking again gives the same device. */
const opened = new Map<unknown, Promise<Engine>>();
const fastestByThreads = new Map<number | undefined, Promise<Engine>>();
let hasNoHardware = false;
let hasWarned = false;

async function openOnce(key: unknown, open: () => Promise<Engine>): Promise<Engine> {
  let opening = opened.get(key);
  if (!opening) opened.set(key, (opening = open()));
  const forget = (): unknown => opened.get(key) === opening && opened.delete(key);
  const engine = await opening.catch((error) => {
    forget();
    throw error;
  });
  if (!isLost(engine)) return engine;
  forget();
  if (typeof key === 'string') return openOnce(key, open);
  throw new Error('gpuDevice: that GPUDevice was lost. Request a new one from its adapter.');
}

async function readyEngine(backend: Backend, builder?: typeof buildProgram): Promise<Engine> {
  await loadLanguage(backend.target);
  return engineFor(backend, builder);
}

function nativeEngine(threads: number | undefined): Promise<Engine> {
  return openOnce(`native ${threads}`, async () => {
    const { createNativeBackend } = await import('../../runtime/native/backend.ts');
    const backend = await createNativeBackend({ threads });
    return readyEngine(backend, (await import('../execution/program-cache.ts')).buildOrRecall);
  });
}

export function fastestCpuEngine(threads?: number): Promise<Engine> {
  if (!fastestByThreads.has(threads)) {
    fastestByThreads.set(
      threads,
      nativeEngine(threads).catch(() => wasmEngine(threads)),
    );
  }
  return fastestByThreads.get(threads)!;
}

async function gpuEngine(options: WebGpuOptions): Promise<Engine> {
  const open = (chosen: WebGpuOptions): Promise<Engine> =>
    openOnce(chosen.device ?? JSON.stringify(chosen), async () => {
      const { createWebGpuBackend } = await import('../../runtime/webgpu/backend.ts');
      return readyEngine(await createWebGpuBackend(chosen));
    });
  const { hardwareOnly, ...choice } = options;
  // Hardware comes first among adapters, so both ways of asking share one device where there is any.
  const shared = await opened.get(JSON.stringify(choice))?.catch(() => undefined);
  if (!hardwareOnly || (shared && isHardware(shared))) return open(choice);
  const engine = await open(options);
  if (!opened.has(JSON.stringify(choice)))
    opened.set(JSON.stringify(choice), Promise.resolve(engine));
  return engine;
}

function isHardware({ backend }: Engine): boolean {
  const { target } = backend as Backend;
  return 'hardware' in target && target.hardware;
}

async function autoEngine(): Promise<Engine> {
  const gpu = hasNoHardware
    ? undefined
    : await gpuEngine({ hardwareOnly: true }).catch(() => undefined);
  hasNoHardware = !gpu;
  return gpu ?? fastestCpuEngine();
}

/** The device for a choice, which unless given is the one that the user prefers. */
export async function resolveDevice(choice: DeviceChoice = preferredDevice()): Promise<Device> {
  if (choice instanceof Device) return choice;
  const name = checkDeviceName('device', choice);
  if (name === 'auto') return deviceFor(await autoEngine());
  return name === 'webgpu' ? deviceFor(await gpuEngine({})) : cpuDevice({ backend: name });
}

/** The CPU. The same options give the same device. */
export async function cpuDevice(options: CpuOptions = {}): Promise<Device> {
  checkOptions('cpuDevice', options, ['backend', 'threads']);
  const { threads } = options;
  if (threads !== undefined && !(Number.isInteger(threads) && threads >= 1)) {
    throw new RangeError(
      `cpuDevice: threads must be a whole number from 1 up, not ${describe(threads)}.`,
    );
  }
  if ((options.backend as string) === 'webgpu') {
    throw new TypeError("cpuDevice: 'webgpu' is not a CPU backend. Use gpuDevice().");
  }
  const backend = checkDeviceName('backend', options.backend ?? preferredDevice());
  if (backend === 'reference') return deviceFor(referenceEngine());
  if (backend === 'wasm') return deviceFor(wasmEngine(threads));
  return deviceFor(
    await (backend === 'native' ? nativeEngine(threads) : fastestCpuEngine(threads)),
  );
}

/** The best hardware GPU. Where there is none: the CPU, with one warning, or an error if `force`. */
export async function gpuDevice(options: GpuOptions = {}): Promise<Device> {
  checkOptions('gpuDevice', options, [
    'force',
    'software',
    'adapter',
    'powerPreference',
    'device',
    'target',
  ]);
  const preferred = preferredDevice();
  const { force = false, software = preferred === 'webgpu' && !force, ...choice } = options;
  const isParticular = choice.device !== undefined || choice.adapter !== undefined;
  if (isParticular) return deviceFor(await gpuEngine(choice));
  if (!force && !software && preferred !== 'auto') return cpuDevice();
  try {
    return deviceFor(await gpuEngine(software ? choice : { ...choice, hardwareOnly: true }));
  } catch (error) {
    if (force || error instanceof TypeError) throw error;
    const cpu = await cpuDevice();
    if (!hasWarned) console.warn(`tracefuse: using the CPU, ${cpu}. ${(error as Error).message}`);
    hasWarned = true;
    return cpu;
  }
}

/** The devices that work here, fastest first: hardware GPUs, CPU backends, then software adapters. */
export async function listDevices(): Promise<Device[]> {
  const { listAdapters } = await import('../../runtime/webgpu/adapters.ts');
  const gpus: Engine[] = [];
  for (const adapter of (await listAdapters()).keys()) {
    const engine = await gpuEngine(adapter === 0 ? {} : { adapter }).catch(() => undefined);
    if (engine) gpus.push(engine);
  }
  const cpus = new Set([await fastestCpuEngine(), wasmEngine()]);
  const software = gpus.filter((engine) => !isHardware(engine));
  return [...gpus.filter(isHardware), ...cpus, ...software].map((engine) => deviceFor(engine));
}
