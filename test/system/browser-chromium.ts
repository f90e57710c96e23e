import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const args = [
  '--enable-unsafe-webgpu',
  '--use-webgpu-adapter=swiftshader',
  // Painting through SwiftShader would cost more than the training.
  '--disable-gpu-compositing',
  '--disable-gpu-rasterization',
  '--disable-accelerated-2d-canvas',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export function launchChromium() {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, 'chromium'))
    .find(existsSync);
  if (!executablePath) throw new Error("There is no chromium on the PATH. Install Debian's.");
  return chromium.launch({ executablePath, args });
}

/** Runs before a page's scripts: claims two cores, and keeps what is sent to each worker. */
function watchWorkers() {
  Object.defineProperty(navigator, 'hardwareConcurrency', { value: 2 });
  const { postMessage } = Worker.prototype;
  globalThis.workerSetups = [];
  Worker.prototype.postMessage = function (setup) {
    globalThis.workerSetups.push(setup);
    postMessage.call(this, setup);
  };
}

/** Opens a Vite server's page. `complaints` gathers its errors and warnings. */
export async function visit(t, browser, server, query = '') {
  const page = await browser.newPage({ viewport: { width: 1180, height: 760 } });
  t.teardown(() => page.close());
  page.setDefaultTimeout(240_000);
  const complaints = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => {
    if (['error', 'warning'].includes(message.type())) complaints.push(message.text());
  });
  await page.addInitScript(watchWorkers);
  await page.goto(server.resolvedUrls.local[0] + query);
  return { page, complaints };
}
