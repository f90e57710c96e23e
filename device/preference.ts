import { describe } from '../ir/describe.ts';
import { environmentVariable, isNode, nodeBuiltin } from '../runtime/platform.ts';

const names = ['auto', 'webgpu', 'wasm', 'native', 'reference'] as const;
export type DeviceName = (typeof names)[number];

export function checkDeviceName(source: string, name: unknown): DeviceName {
  if (names.includes(name as DeviceName)) return name as DeviceName;
  throw new TypeError(
    `${source} is ${describe(name)}, which is not a device. Use ${names.join(', ')}.`,
  );
}

/** What TRACEFUSE_DEVICE names, or else `tracefuse.device` in the nearest package.json. */
export function preferredDevice(): DeviceName {
  const variable = environmentVariable('TRACEFUSE_DEVICE');
  if (variable) return checkDeviceName('TRACEFUSE_DEVICE', variable);
  const manifest = isNode ? nearestManifest() : undefined;
  if (!manifest) return 'auto';
  const text = nodeBuiltin('fs').readFileSync(manifest, 'utf8');
  const name = text.includes('"tracefuse"') ? JSON.parse(text.trim()).tracefuse?.device : undefined;
  return checkDeviceName(`tracefuse.device in ${manifest}`, name ?? 'auto');
}

function nearestManifest(): string | undefined {
  const { dirname, join, resolve } = nodeBuiltin('path');
  for (let folder = resolve(); ; folder = dirname(folder)) {
    const manifest = join(folder, 'package.json');
    if (nodeBuiltin('fs').existsSync(manifest)) return manifest;
    if (dirname(folder) === folder) return undefined;
  }
}
