import { availableDrivers, mayHaveHardware } from './drivers.ts';
import { NoAdapterError } from './errors.ts';

export interface AdapterSummary {
  readonly description: string;
  /** False for a driver that runs on the CPU. */
  readonly hardware: boolean;
}

export interface AdapterChoice {
  /** Refuse drivers that run on the CPU. */
  readonly hardwareOnly?: boolean;
  /** A position among the adapters, hardware first. */
  readonly adapter?: number;
  readonly powerPreference?: 'high-performance' | 'low-power';
}

export interface FoundAdapter extends AdapterSummary {
  readonly gpu: GPU;
  readonly adapter: GPUAdapter;
}

const softwareNames = /llvmpipe|lavapipe|softpipe|swiftshader|basic.render/i;

export function summarise(info: GPUAdapterInfo | undefined): AdapterSummary {
  const names = [info?.vendor, info?.architecture, info?.device, info?.description].filter(Boolean);
  return {
    description: [...new Set(names)].join(', ') || 'WebGPU adapter',
    hardware: !info?.isFallbackAdapter && !softwareNames.test(names.join(' ')),
  };
}

/** The adapters that WebGPU offers here, hardware first. */
export async function listAdapters(): Promise<AdapterSummary[]> {
  return (await allAdapters([])).map(({ description, hardware }) => ({ description, hardware }));
}

export async function findAdapter(choice: AdapterChoice): Promise<FoundAdapter> {
  const { hardwareOnly = false, adapter: index, powerPreference = 'high-performance' } = choice;
  if (powerPreference !== 'high-performance' && powerPreference !== 'low-power') {
    throw new TypeError(
      `powerPreference is '${powerPreference}'; use 'high-performance' or 'low-power'.`,
    );
  }
  if (index !== undefined) return adapterAt(index, hardwareOnly);
  const tried: string[] = [];
  const hasHope = mayHaveHardware();
  if (hardwareOnly && !hasHope) {
    throw notFound('hardware GPU', ['device files: no /dev/dri, nor any other of a GPU']);
  }
  let software: FoundAdapter | undefined;
  for await (const found of search([powerPreference], tried)) {
    if (found.hardware || !hasHope) return found;
    software ??= found;
  }
  if (software && !hardwareOnly) return software;
  throw notFound(hardwareOnly ? 'hardware GPU' : 'WebGPU adapter', tried);
}

async function adapterAt(index: number, hardwareOnly: boolean): Promise<FoundAdapter> {
  const tried: string[] = [];
  const adapters = await allAdapters(tried);
  const found = adapters[index];
  if (found && (found.hardware || !hardwareOnly)) return found;
  const listed = adapters.map(
    ({ description, hardware }, at) =>
      `adapter ${at}: ${description}${hardware ? '' : ' (software)'}`,
  );
  const wanted = `${hardwareOnly ? 'hardware GPU' : 'WebGPU adapter'} at index ${index}`;
  throw notFound(wanted, listed.length > 0 ? listed : tried);
}

/** WebGPU cannot enumerate adapters, so this asks each driver with each preference. */
async function allAdapters(tried: string[]): Promise<FoundAdapter[]> {
  const distinct = new Map<string, FoundAdapter>();
  for await (const found of search(['high-performance', 'low-power'], tried)) {
    if (!distinct.has(found.description)) distinct.set(found.description, found);
  }
  return [...distinct.values()].sort((a, b) => Number(b.hardware) - Number(a.hardware));
}

/** Yields adapters as they are found, and notes in `tried` what each driver answered. */
async function* search(
  preferences: readonly GPUPowerPreference[],
  tried: string[],
): AsyncGenerator<FoundAdapter> {
  for (const driver of availableDrivers()) {
    try {
      for (const powerPreference of preferences) {
        const { gpu, adapter } = await driver.request({ powerPreference });
        if (!adapter) throw new Error('no adapter');
        const summary = summarise(adapter.info);
        if (!summary.hardware) tried.push(`${driver.name}: software (${summary.description})`);
        yield { gpu, adapter, ...summary };
      }
    } catch (error) {
      tried.push(`${driver.name}: ${(error as Error).message}`);
    }
  }
}

function notFound(wanted: string, tried: readonly string[]): NoAdapterError {
  const lines = tried.map((line) => `\n  ${line}`).join('');
  return new NoAdapterError(`Found no ${wanted}. Tried:${lines}\nThe 'wasm' device runs anywhere.`);
}
