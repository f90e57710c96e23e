import test from 'ava';
import sharp from 'sharp';
import { encode } from 'fast-png';
import { cpSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import { build, createLogger, createServer, preview } from 'vite';
import exampleConfig from '../../examples/vite.config.ts';
import { readIdx, readImage } from '../../formats/index.ts';
import { fromPretrained, savePretrained } from '../../models/index.ts';
import { serveHub } from '../models/hub-server.ts';
import { word } from '../../runtime/wasm/protocol.ts';
import { spec, tensor, trace } from '../../tracer/index.ts';
import { launchChromium, visit } from './browser-chromium.ts';
import { emptyProject, manifest, packed } from './packed.ts';
import { run } from './pages.ts';

const project = emptyProject();
const screenshots = 'out/screenshots';
let browser;

test.before(async () => {
  // As npm would install it, which package.check.ts sees to, but with nothing to fetch.
  const installed = join(project, 'node_modules', manifest.name);
  mkdirSync(installed, { recursive: true });
  await run('tar', ['xzf', await packed(), '-C', installed, '--strip-components=1']);
  for (const name of [...Object.keys(manifest.dependencies), 'uplot']) {
    const link = join(project, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(resolve('node_modules', name), link);
  }
  cpSync('examples/browser', join(project, 'example'), { recursive: true });
  cpSync('examples/chat', join(project, 'chat'), { recursive: true });
  cpSync('examples/data/fashion-mnist', join(project, 'data/fashion-mnist'), { recursive: true });
  browser = await launchChromium();
});

test.after.always(() => browser?.close());

/** Vite's defaults for a folder of the project, and the warnings that it gives. */
function unconfigured(folder) {
  const warnings = [];
  const warn = (message) => warnings.push(message);
  const customLogger = { ...createLogger('error'), warn, warnOnce: warn };
  const config = { root: join(project, folder), configFile: false, logLevel: 'warn', customLogger };
  return { config, warnings };
}

function pageWith(folder, script) {
  const page = '<link rel="icon" href="data:,"><script type="module" src="main.js"></script>';
  mkdirSync(join(project, folder));
  writeFileSync(join(project, folder, 'index.html'), page);
  writeFileSync(join(project, folder, 'main.js'), script);
  return unconfigured(folder);
}

async function serve(t, starting) {
  const server = await starting;
  t.teardown(() => server.close());
  return server;
}

const develop = async (config) => (await createServer(config)).listen();

function assertNear(t, actual, expected, what) {
  t.is(actual.length, expected.length, what);
  const worst = Math.max(...actual.map((value, at) => Math.abs(value - expected[at])));
  t.true(worst < 1e-4, `${what}: ${actual} is not ${expected}`);
}

/** Gzipped bytes of a page's script and of all that it imports at once. */
async function weightOf(folder, script) {
  const { output } = await build(pageWith(folder, script).config);
  const chunks = output.filter(({ type }) => type === 'chunk');
  const loaded = new Set(chunks.filter(({ isEntry }) => isEntry));
  for (const { imports } of loaded) {
    for (const chunk of chunks) if (imports.includes(chunk.fileName)) loaded.add(chunk);
  }
  const sizeOf = ({ code }) => gzipSync(code, { level: 9 }).length;
  return [...loaded].reduce((sum, chunk) => sum + sizeOf(chunk), 0);
}

test.serial(
  'core and nn come to under 173 KiB gzipped, and a ConvNet to under 142 KiB',
  async (t) => {
    const all = await weightOf(
      'all',
      `import * as core from 'tracefuse';
     import * as nn from 'tracefuse/nn';
     globalThis.kept = { core, nn };`,
    );
    const convNet = await weightOf(
      'convnet',
      `import { tensor, trace, valueAndGrad } from 'tracefuse';
     import { Chain, Conv, Dense, flatten, logitCrossEntropy, MaxPool, relu } from 'tracefuse/nn';
     globalThis.kept = [tensor, trace, valueAndGrad];
     globalThis.kept.push(Chain, Conv, Dense, flatten, logitCrossEntropy, MaxPool, relu);`,
    );
    t.log(`every export: ${all} bytes; a ConvNet and its gradient: ${convNet} bytes`);
    t.true(all < 173 * 1024);
    t.true(convNet < 142 * 1024);
  },
);

test.serial('a page fetches more scripts only for a GPU', async (t) => {
  const { config } = pageWith('fetching', "import './uses.ts';");
  cpSync('test/system/browser-convnet.ts', join(config.root, 'uses.ts'));
  await build(config);
  const server = await serve(t, preview(config));
  const scriptsFor = async (device, prepare = () => {}) => {
    const { page } = await visit(t, browser, server);
    await page.evaluate(prepare);
    t.true((await page.evaluate((device) => globalThis.lossOn(device), device)) > 0);
    const urls = await page.evaluate(() =>
      performance.getEntriesByType('resource').map(({ name }) => name),
    );
    return [...new Set(urls)].map((url) => join(config.root, 'dist', new URL(url).pathname));
  };
  // Older bundlers and service workers cannot wait for a second script; docs/browser.md has more.
  t.is((await scriptsFor('wasm')).length, 1);
  t.is((await scriptsFor('auto', () => delete Navigator.prototype.gpu)).length, 1);
  const withNoAdapter = () => void (navigator.gpu.requestAdapter = async () => null);
  t.is((await scriptsFor('auto', withNoAdapter)).length, 1);

  const sizeOf = (path) => gzipSync(readFileSync(path), { level: 9 }).length;
  const bytes = (await scriptsFor('webgpu')).reduce((sum, path) => sum + sizeOf(path), 0);
  t.log(`on WebGPU: ${bytes} bytes`);
  t.true(bytes < 168 * 1024);
});

test.serial('every entry point works, in the dev server and built, unconfigured', async (t) => {
  const { config, warnings } = pageWith('entries', "import './uses.ts';");
  cpSync('test/system/browser-entry-points.ts', join(config.root, 'uses.ts'));
  const double = await trace((x) => x.mul(2), spec([2])).compile({ device: 'wasm' });
  const fromNode = [...(await double.serialize({ portable: true }))];

  const servers = [await serve(t, develop(config))];
  await build(config);
  servers.push(await serve(t, preview(config)));
  for (const server of servers) {
    const { page, complaints } = await visit(t, browser, server);
    const use = (name, ...args) =>
      page.evaluate(([name, args]) => globalThis.uses[name](...args), [name, args]);
    t.deepEqual(complaints, []);
    const corner = sharp({
      create: { width: 16, height: 16, channels: 3, background: 'orange' },
    }).extend({ right: 32, bottom: 16, background: 'teal' });
    const turned = [1, 2, 3, 4, 5, 6, 7, 8].map((orientation) => ['webp', orientation]);
    for (const [format, orientation] of [['jpeg', 6], ['png', 6], ...turned]) {
      const bytes = await corner.withMetadata({ orientation }).toFormat(format).toBuffer();
      for (const options of [{}, { size: 8 }, { size: 8, fit: 'fill', channels: 1 }]) {
        const [{ shape, values }, wanted] = [
          await use('picture', [...bytes], options),
          await readImage(bytes, options),
        ];
        t.deepEqual(shape, wanted.shape, format);
        t.true((await tensor(values, { shape }).sub(wanted).abs().mean().item()) < 0.02, format);
      }
    }
    const outputs = {
      wasm: await use('roundTrips', 'wasm'),
      webgpu: await use('roundTrips', 'webgpu'),
    };
    for (const [device, byRoute] of Object.entries(outputs)) {
      for (const [route, output] of Object.entries(byRoute)) {
        assertNear(t, output, outputs.wasm.compiled, `${route} on ${device}`);
      }
    }
    t.deepEqual(await use('others'), {
      devices: ['wasm', 'webgpu'],
      auto: 'wasm',
      csv: [1, 2],
      npy: [3, 4],
      reprints: true,
      draws: true,
      ranks: 1,
    });
    for (const message of Object.values(await use('refusals'))) t.regex(message, /needs Node\.js/);
    t.deepEqual(await use('runProgram', fromNode, [3, 4]), [6, 8]);
    t.deepEqual(complaints, []);
  }
  // All of the library in one chunk is more than Vite likes.
  t.deepEqual(
    warnings.filter((warning) => !warning.includes('chunks are larger than')),
    [],
  );
});

test.serial('the example builds with no configuration and no warning', async (t) => {
  const { config, warnings } = unconfigured('example');
  await build(config);
  t.deepEqual(warnings, []);
});

const builtExample = (t, headers) =>
  serve(t, preview({ ...unconfigured('example').config, preview: { headers } }));

/** Trains in the example page for an epoch, or for `steps`. Gives each loss shown. */
async function trainInPage(page, device, steps = Infinity) {
  await page.selectOption('#device', device);
  await page.fill('#epochs', '1');
  await page.evaluate((steps) => {
    const losses = (globalThis.losses = []);
    const shown = document.querySelector('#loss');
    new MutationObserver(() => {
      if (shown.textContent === '–') return;
      if (losses.push(Number(shown.textContent)) === steps) document.querySelector('#stop').click();
    }).observe(shown, { childList: true });
  }, steps);
  await page.click('#start');
  await page.waitForSelector('#start:enabled');
  return page.evaluate(() => globalThis.losses);
}

const startedWorkers = (page) =>
  page.evaluate(
    (at) => globalThis.workerSetups.map(({ control }) => Atomics.load(control, at)),
    word.started,
  );

/** A test picture as a photograph would have it: larger, not square, and dark on white. */
async function photographOf(index) {
  const images = await readIdx('examples/data/fashion-mnist/t10k-images-idx3-ubyte.gz');
  const enlarged = images.slice(index, null, [2, 26]).reshape([28, 1, 24, 1]).tile([1, 8, 1, 8]);
  const data = Uint8Array.from(await enlarged.data(), (pixel) => 255 - pixel);
  return Buffer.from(encode({ width: 24 * 8, height: 28 * 8, channels: 1, data }));
}

let wasmLosses;

test.serial('the example learns and classifies on Wasm without threads', async (t) => {
  const { page, complaints } = await visit(t, browser, await builtExample(t));
  wasmLosses = await trainInPage(page, 'wasm');
  t.regex(await page.textContent('#status'), /^Trained on wasm.*1 thread/);
  t.is(wasmLosses.length, 140);
  t.true(parseFloat(await page.textContent('#accuracy')) > 70);
  t.deepEqual(await startedWorkers(page), []);

  const guessFor = async (caption) => {
    await page.waitForSelector(`#caption:has-text("${caption}")`);
    return page.textContent('#guesses .name');
  };
  await page.click('#gallery button:nth-child(19)');
  t.is(await guessFor('Test picture 19: Bag'), 'Bag');
  const file = { name: '<b>mine.png', mimeType: 'image/png', buffer: await photographOf(2) };
  await page.setInputFiles('#file', file);
  t.is(await guessFor('<b>mine.png'), 'Trouser');
  await page.screenshot({ path: `${screenshots}/wasm.png` });

  await page.setInputFiles('#file', { ...file, buffer: Buffer.from('not a picture') });
  t.regex(await page.textContent('#error:not(:empty)'), /mine\.png is not a picture/);
  t.deepEqual(complaints, []);
});

test.serial('on an isolated page it uses threads, and gets the same losses', async (t) => {
  const server = await builtExample(t, exampleConfig.server.headers);
  const { page, complaints } = await visit(t, browser, server);
  t.deepEqual(await trainInPage(page, 'wasm', 60), wasmLosses.slice(0, 60));
  t.regex(await page.textContent('#status'), /^Stopped on wasm.*2 threads/);
  t.deepEqual(await startedWorkers(page), [1]);
  await page.emulateMedia({ colorScheme: 'dark' });
  await page.setViewportSize({ width: 400, height: 800 });
  await page.screenshot({ path: `${screenshots}/wasm-threads.png`, fullPage: true });
  t.deepEqual(complaints, []);
});

test.serial('on WebGPU it gets the losses that Wasm does', async (t) => {
  const { page, complaints } = await visit(t, browser, await builtExample(t));
  const losses = await trainInPage(page, 'webgpu', 5);
  t.regex(await page.textContent('#status'), /^Stopped on webgpu.*swiftshader/i);
  t.is(losses.length, 5);
  losses.forEach((loss, at) => t.true(Math.abs(loss - wasmLosses[at]) < 0.005, `${losses}`));
  await page.screenshot({ path: `${screenshots}/webgpu.png` });
  t.deepEqual(complaints, []);
});

test.serial('`npm run browser` serves the example from the source, isolated', async (t) => {
  const [, root, , configFile] = manifest.scripts.browser.split(' ');
  const server = await serve(t, develop({ root, configFile, logLevel: 'warn' }));
  const { page, complaints } = await visit(t, browser, server);
  await page.waitForSelector('#start:enabled, #error:not(:empty)');
  t.regex(await page.textContent('#status'), /^Ready/);
  t.true(await page.evaluate(() => globalThis.crossOriginIsolated));
  t.deepEqual(complaints, []);
});

test.serial('the bench page checks and times each device, and asks no other host', async (t) => {
  const [, root, , configFile] = manifest.scripts['bench:page'].split(' ');
  const server = await serve(t, develop({ root, configFile, logLevel: 'warn' }));
  const { page, complaints } = await visit(t, browser, server);
  const hosts = new Set([new URL(page.url()).host]);
  page.on(
    'request',
    (request) => request.url().startsWith('http') && hosts.add(new URL(request.url()).host),
  );
  await page.click('#start');
  await page.waitForSelector('#copy:enabled', { timeout: 300_000 });
  await page.screenshot({ path: `${screenshots}/bench.png` });
  t.regex(await page.textContent('#report'), /wasm: .*webgpu: .*Every result agrees/s);
  t.deepEqual([complaints, hosts.size], [[], 1]);
});

async function chatPage(t, folder) {
  const hub = await serve(t, serveHub(folder));
  const { config } = unconfigured('chat');
  await build({ ...config, worker: exampleConfig.worker });
  const server = await serve(t, preview({ ...config, preview: exampleConfig.server }));
  return { hub, server, ...(await visit(t, browser, server, `?model=${hub.address}/owner/model`)) };
}

test.serial('the chat page streams a real model from its worker, and stops', async (t) => {
  const folder = join(project, 'smol');
  await savePretrained(
    folder,
    await fromPretrained('HuggingFaceTB/SmolLM2-135M-Instruct', { dtype: 'bf16', progress: false }),
  );
  const { page, complaints } = await chatPage(t, folder);
  const say = async (text) => {
    await page.waitForSelector('#send:enabled');
    await page.fill('input', text);
    await page.click('#send');
  };
  await say('What is the capital of <b>France</b>?');
  await say('Tell me a long story about it.');
  t.regex(await page.textContent('li:nth-child(2)'), /Paris/);
  await page.waitForFunction(
    () => document.querySelector('li:nth-child(4)').childNodes.length > 40,
  );
  await page.click('#stop');
  await page.waitForSelector('#status:has-text("Stopped after")');
  t.is(await page.locator('li b').count(), 0);
  await page.screenshot({ path: `${screenshots}/chat.png` });
  // A private window keeps no file as large as these weights, which the page then says.
  t.deepEqual(
    complaints.filter((complaint) => !/404|will be fetched again/.test(complaint)),
    [],
  );
});

test.serial(
  'a model from the hub is kept in Cache Storage, and loads with no network',
  async (t) => {
    const { page, hub, server } = await chatPage(t, 'test/models/fixtures/llama-chat');
    let isOnline = true;
    await page.route('https://huggingface.co/**', async (route) => {
      if (!isOnline) return route.abort();
      const url = route.request().url().replace('https://huggingface.co', hub.address);
      await route.fulfill({ response: await route.fetch({ url }) });
    });
    for (isOnline of [true, false]) {
      await page.goto(`${server.resolvedUrls.local[0]}?model=owner/model`);
      await page.waitForSelector('#send:enabled');
      t.is(await page.textContent('#status'), 'owner/model is ready.');
    }
  },
);
