import {
  autoEngine,
  fastestCpuEngine,
  gpuEngine,
  listEngines,
  nativeEngine,
  referenceEngine,
  wasmEngine,
} from '../../device/engines.ts';
import { checkDeviceName, preferredDevice, type DeviceName } from '../../device/preference.ts';
import { warnOnce } from '../../device/warnings.ts';
import { describe } from '../../ir/describe.ts';
import type { WebGpuOptions } from '../../runtime/webgpu/backend.ts';
import { checkOptions } from '../ops/arguments.ts';
import { Device, deviceFor } from './device.ts';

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
    warnOnce('gpu', `using the CPU, ${cpu}. ${(error as Error).message}`);
    return cpu;
  }
}

/** The devices that work here, fastest first: hardware GPUs, CPU backends, then software adapters. */
export async function listDevices(): Promise<Device[]> {
  return (await listEngines()).map((engine) => deviceFor(engine));
}
