// What named axes cost, beside a program for the exact shape.

import { dim, ones, rand, randInt, spec, type Tensor, trace, zeros } from 'tracefuse';
import { importOnnx } from 'tracefuse/onnx';
import { adam, setup, trainStep } from 'tracefuse/train';
import { miniLmFile, onnxRuntimeFor } from '../harness/install.ts';
import type { Program } from '../ours/compile.ts';
import { buildProblem } from '../ours/problems.ts';
import { classCount, gpt, standard } from '../workloads.ts';
import { type Findings, median, millisecondsOf, type Setting, timeRatio } from './finding.ts';

interface Family {
  readonly name: string;
  readonly specs: readonly unknown[];
  /** A small size, an odd one and a large one. */
  readonly sizes: readonly (readonly number[])[];
  inputsAt(size: readonly number[]): Tensor[];
  compile(specs: readonly unknown[]): Promise<Program>;
}

async function* compare(family: Family, { device, budgetMs }: Setting): Findings {
  const named = await family.compile(family.specs);
  for (const size of family.sizes) {
    const inputs = await device.put(family.inputsAt(size));
    const exact = await family.compile([]);
    const callOf = (program: Program) => async (): Promise<unknown> =>
      (await program(...inputs)).data();
    const place = `${family.name} at ${size.join(' × ')}, named over exact`;
    yield {
      measure: `${place}, in time`,
      value: await timeRatio(callOf(named), callOf(exact), budgetMs),
      atMost: 1.15,
    };
    yield {
      measure: `${place}, in arena`,
      value: named.stats.arenaBytes / exact.stats.arenaBytes,
      atMost: 1.25,
    };
    exact.dispose();
  }

  const extras: number[] = [];
  const [, ...rest] = family.sizes[0];
  for (let batch = 2; batch < 23; batch++) {
    const inputs = await device.put(family.inputsAt([batch, ...rest]));
    const call = (): Promise<number> => millisecondsOf(async () => (await named(...inputs)).data());
    extras.push((await call()) - (await call()));
  }
  yield {
    measure: `${family.name}: what a new length adds to a call, in ms`,
    value: median(extras),
    atMost: 1,
  };
}

function trainingOf(name: string, { device }: Setting): Family['compile'] {
  return async (specs) => {
    const { model, compute } = await buildProblem(standard[name]);
    return trainStep(compute, model!, setup(adam(), model!), { device, specs });
  };
}

function sentenceInputs(size: readonly number[]): Tensor[] {
  return [randInt(1000, 30_000, size), ones(size, 'i32'), zeros(size, 'i32')];
}

export async function* namedMiniLm(setting: Setting): Findings {
  const model = await importOnnx(await miniLmFile());
  const family: Family = {
    name: 'MiniLM',
    specs: model.inputNames.map(() => spec(['batch', 'time'], 'i32')),
    sizes: [
      [1, 16],
      [3, 37],
      [8, 128],
    ],
    inputsAt: sentenceInputs,
    compile: (specs) =>
      trace((...inputs: Tensor[]) => model.output(...inputs), ...specs).compile({
        device: setting.device,
      }),
  };
  yield* compare(family, setting);
}

export function namedGpt(setting: Setting): Findings {
  const tokens = spec(['batch', dim('time', { max: gpt.context })], 'i32');
  const family: Family = {
    name: 'gpt-train',
    specs: [tokens, tokens],
    sizes: [
      [1, 8],
      [7, 37],
      [gpt.batch, gpt.context],
    ],
    inputsAt: (size) => [0, 1].map(() => randInt(0, gpt.vocabulary, size)),
    compile: trainingOf('gpt-train', setting),
  };
  return compare(family, setting);
}

export function namedConvnet(setting: Setting): Findings {
  const family: Family = {
    name: 'convnet-train',
    specs: [spec(['batch', 1, 28, 28]), spec(['batch'], 'i32')],
    sizes: [[1], [37], [128]],
    inputsAt: ([batch]) => [rand([batch, 1, 28, 28]), randInt(0, classCount, [batch])],
    compile: trainingOf('convnet-train', setting),
  };
  return compare(family, setting);
}

/** On Wasm the peer is ONNX Runtime's own Wasm build. */

/** Each round has lengths that none before it had. */
export async function* sentences({ device, backend }: Setting): Findings {
  const { InferenceSession, Tensor: RuntimeTensor } = await onnxRuntimeFor(backend);
  const widened = async (x: Tensor): Promise<InstanceType<typeof RuntimeTensor>> =>
    new RuntimeTensor('int64', BigInt64Array.from(await x.data(), BigInt), x.shape);
  const file = await miniLmFile();
  const model = await importOnnx(file);
  // Its idle threads would otherwise spin through our turn.
  const extra = { session: { force_spinning_stop: '1' } };
  const session = await InferenceSession.create(file, { intraOpNumThreads: 2, extra });
  const timesAt = async (lengths: readonly number[]): Promise<number[]> => {
    const feeds = lengths.map((length) => sentenceInputs([1, length]));
    const wide = await Promise.all(feeds.map((inputs) => Promise.all(inputs.map(widened))));
    const byName = <T>(inputs: T[]): Record<string, T> =>
      Object.fromEntries(model.inputNames.map((name, i) => [name, inputs[i]]));
    const ours = await millisecondsOf(async () => {
      for (const inputs of feeds)
        await (await model.run(byName(inputs), { device }))[model.outputNames[0]].data();
    });
    const theirs = await millisecondsOf(async () => {
      for (const inputs of wide) await session.run(byName(inputs));
    });
    return [ours, theirs];
  };
  const [first] = await timesAt([4]);
  const rounds: number[][] = [];
  for (const least of [5, 6, 7])
    rounds.push(await timesAt(Array.from({ length: 30 }, (_, i) => least + 3 * i)));
  const [ours, theirs] = [0, 1].map((i) => median(rounds.map((round) => round[i])));
  const times = `${ours.toFixed(0)} ms, after ${(first / 1000).toFixed(1)} s for the first`;
  yield {
    measure: `30 sentences (${times}), over ONNX Runtime`,
    value: ours / theirs,
    atMost: 1.2,
  };
}
