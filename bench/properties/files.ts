// What saving, loading and building large models may cost.
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ones, trace, type Tensor } from 'tracefuse';
import {
  loadCheckpoint,
  readSafetensors,
  saveCheckpoint,
  writeSafetensors,
} from 'tracefuse/formats';
import { Chain, Dense, freeze, loadState, stateDict } from 'tracefuse/nn';
import { adam, setup, train, trainStep } from 'tracefuse/train';
import { millisecondsOf, peakGrowth, type Findings, type Setting } from './finding.ts';

const MiB = 2 ** 20;

function stack(width: number, depth: number): Chain {
  return new Chain(Array.from({ length: depth }, () => new Dense(width, width)));
}

function temporaryFile(): string {
  const folder = mkdtempSync(join(tmpdir(), 'tracefuse-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  return join(folder, 'model');
}

const loss = (m: Chain, x: Tensor): Tensor => m.forward(x).square().mean();

async function* costOf(what: string, work: () => Promise<unknown>, atMost = 256): Findings {
  const [time, value] = await peakGrowth(() => millisecondsOf(work));
  yield { measure: `${what} (${(time / 1000).toFixed(1)} s), in extra MiB`, value, atMost };
}

export async function* checkpoint({ device }: Setting): Findings {
  const [model, path] = [stack(4096, 6), temporaryFile()];
  const opt = setup(adam(), model);
  const step = await trainStep(loss, model, opt, { device });
  await step(ones([1, 4096]));
  await device.trim();
  yield* costOf('Saving 100M parameters with Adam', () => saveCheckpoint(path, { model, opt }));
  yield* costOf('Loading them', () => loadCheckpoint(path, { model, opt }));
  yield* costOf('Writing them as safetensors', () => writeSafetensors(path, stateDict(model)));
}

export async function* frozen({ device }: Setting): Findings {
  const [model, path] = [new Chain(freeze(stack(2048, 8)), new Dense(2048, 64)), temporaryFile()];
  const opt = setup(adam(), model);
  await train(loss, model, [ones([1, 2048])], opt, { device, progress: false });
  await saveCheckpoint(path, { opt });
  const value = statSync(path).size / (2 * 4 * 2049 * 64);
  yield { measure: "An optimiser's file, over the moments of what trained", value, atMost: 1.1 };
}

/** Four GiB of weights, so this needs the native device. */
export async function* billion({ device }: Setting): Findings {
  const [width, depth] = [4096, device.kind === 'native' ? 66 : 16];
  const [path, weights] = [temporaryFile(), (4 * depth * width ** 2) / MiB];
  const name = `${Math.round((depth * width ** 2) / 1e6)}M parameters`;
  let model!: Chain;
  const building = await millisecondsOf(() => (model = stack(width, depth)));
  yield { measure: `Building ${name}, in ms`, value: building, atMost: 100 };

  const same = ones([width, width]).div(width);
  const dict = Object.entries(stateDict(model)).map(([key, { rank }]) => [
    key,
    rank === 2 ? same : ones([width]),
  ]);
  yield* costOf('Writing them as safetensors', () =>
    writeSafetensors(path, Object.fromEntries(dict)),
  );
  const [time, growth] = await peakGrowth(() =>
    millisecondsOf(async () => {
      loadState(model, await readSafetensors(path));
      await (
        await trace(model).compile({ device })
      )(ones([1, width]));
    }),
  );
  const measure = `Reading them and a first call (${(time / 1000).toFixed(1)} s), in memory over the weights`;
  yield { measure, value: growth / weights, atMost: 1.2 };
  yield* costOf('Saving them as a checkpoint', () => saveCheckpoint(path, { model }));
  yield* costOf('Loading that', () => loadCheckpoint(path, { model }));
}
