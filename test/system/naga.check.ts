import test from 'ava';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { run } from './pages.ts';
import { tool, toolFolder } from './tools.ts';

const manifests = join(toolFolder('lavapipe'), 'share/vulkan/icd.d');
const env = {
  ...process.env,
  LD_LIBRARY_PATH: join(toolFolder('lavapipe'), 'lib'),
  VK_ICD_FILENAMES: join(
    manifests,
    readdirSync(manifests).find((name) => name.startsWith('lvp')),
  ),
  TRACEFUSE_WEBGPU_DRIVER: 'system',
  DENO_NO_UPDATE_CHECK: '1',
};

test.serial(
  'under Naga, the op table and random graphs agree, with hardware schedules and f16',
  async (t) => {
    const imports = { ava: pathToFileURL('test/system/deno-ava.ts').href };
    const flags = [
      '--allow-all',
      '--no-lock',
      '--unstable-webgpu',
      `--import-map=data:application/json,${encodeURIComponent(JSON.stringify({ imports }))}`,
    ];
    const output = await run(tool('deno'), ['run', ...flags, 'test/system/deno-naga.ts'], {
      env: { ...env, TRACEFUSE_DEVICE: 'webgpu' },
      // The driver compiles a few thousand shaders, beside other checks.
      timeout: 540_000,
    });
    t.regex(output, /^features: shader-f16.*\n\d\d tables agree\n$/);
  },
);

test.serial('under Tint, random graphs agree with f16 and subgroups', async (t) => {
  const fuzz = [
    '--import=tsx',
    'test/fuzz/main.ts',
    '--devices=webgpu-hardware',
    '--count=40',
    '--seed=2',
  ];
  t.regex(await run(process.execPath, fuzz, { env }), /40 graphs/);
});
