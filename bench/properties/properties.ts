// What should hold of our own speed and memory, with no peer to compare with.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { type Device, grad, ones, randn, type Tensor, trace } from 'tracefuse';
import { attention } from 'tracefuse/nn';
import { medianMs } from '../harness/job.ts';
import { makeRunnable, type Runnable } from '../ours/compile.ts';
import { buildProblem, languageModel } from '../ours/problems.ts';
import {
  classCount,
  convnet,
  dense,
  gpt,
  standard,
  training,
  type Workload,
} from '../workloads.ts';
import * as costs from './costs.ts';
import { cache, turns } from './decoding.ts';
import * as files from './files.ts';
import { type Findings, medianRatio, type Setting, timeRatio } from './finding.ts';
import { latency } from './latency.ts';
import { linear } from './linear.ts';
import * as named from './named.ts';
import { narrow } from './narrow.ts';
import { pictures } from './pictures.ts';
import * as pretrained from './pretrained.ts';
import { int8 } from './quantised-onnx.ts';
import * as startUp from './start-up.ts';
import { loop, ranks } from './training.ts';

async function runnableOf(workload: Workload, device: Device): Promise<Runnable> {
  return makeRunnable(await buildProblem(workload), device, workload.learningRate);
}

async function* call({ device, budgetMs }: Setting): Findings {
  const increment = await trace((x: Tensor) => x.add(1)).compile({ device });
  const x = await device.put(ones([4]));
  const value = 1000 * (await medianMs(async () => (await increment(x)).data(), budgetMs));
  yield { measure: 'A trivial compiled call, in µs', value, atMost: 20 };
}

async function* eager({ device, budgetMs }: Setting): Findings {
  const problem = await buildProblem(standard['convnet-infer']);
  const { call: compiled, inputs } = await makeRunnable(problem, device);
  const uncompiled = (): unknown => problem.compute(problem.model, ...inputs).data();
  yield {
    measure: 'convnet-infer outside trace, over compiled',
    value: await timeRatio(uncompiled, compiled, budgetMs),
    atMost: 3,
  };
}

async function* scaling({ device, budgetMs }: Setting): Findings {
  const families: Record<string, (times: number) => Workload> = {
    batch: (times) => training([128 * times, 1, 28, 28], convnet),
    depth: (times) =>
      training(
        [256, 256],
        [...Array(8 * times).fill(dense(256, 256, true)), dense(256, classCount)],
      ),
  };
  for (const [name, family] of Object.entries(families)) {
    const [small, large] = [
      await runnableOf(family(1), device),
      await runnableOf(family(10), device),
    ];
    const growth = {
      time: await timeRatio(large.call, small.call, budgetMs),
      arena: large.program.stats.arenaBytes / small.program.stats.arenaBytes,
    };
    for (const [cost, value] of Object.entries(growth)) {
      yield { measure: `Growth in ${cost} at ten times the ${name}`, value, atMost: 11 };
    }
  }
}

async function* attentionMemory({ device }: Setting): Findings {
  const forward = ([q, k, v]: Tensor[]): Tensor =>
    attention(q, k, v, { causal: true }).square().sum();
  for (const [name, pass] of Object.entries({ forward, backward: grad(forward) })) {
    const arenas = [];
    for (const context of [1024, 4096]) {
      const operands = [0, 1, 2].map(() => randn([1, 4, context, 32]));
      const program = await trace<[Tensor[]], unknown>(pass, operands).compile({
        device,
      });
      arenas.push(program.stats.arenaBytes);
      program.dispose();
    }
    yield {
      measure: `Growth in attention's ${name} arena at four times the context`,
      value: arenas[1] / arenas[0],
      atMost: 4.4,
    };
  }
}

async function* remat({ device }: Setting): Findings {
  const arenas = [];
  for (const recompute of [false, true]) {
    const { program, call: step } = await makeRunnable(
      languageModel(gpt, { recompute }),
      device,
      1e-3,
    );
    await step();
    arenas.push(program.stats.arenaBytes);
    program.dispose();
  }
  yield {
    measure: "gpt-train's arena with remat, over without",
    value: arenas[1] / arenas[0],
    atMost: 0.5,
  };
}

async function* idle({ device }: Setting): Findings {
  const { call: step } = await runnableOf(standard['convnet-train'], device);
  await medianMs(step, 200);
  // V8 goes on optimising in the background for a moment.
  await setTimeout(500);
  const before = process.cpuUsage();
  await setTimeout(1000);
  const { user, system } = process.cpuUsage(before);
  yield {
    measure: 'Processor use while idle, in % of a core',
    value: (user + system) / 1e4,
    atMost: 2,
  };
}

async function reply(child: ChildProcess): Promise<number> {
  const [message] = await once(child, 'message');
  return message;
}

async function* sharing({ backend, budgetMs }: Setting): Findings {
  const pair = [0, 1].map(() => fork(new URL('./stepper.ts', import.meta.url), [backend]));
  const stepsOf = (child: ChildProcess): Promise<number> => {
    child.send(budgetMs);
    return reply(child);
  };
  await Promise.all(pair.map(reply));
  const slower = async (): Promise<number> => Math.min(...(await Promise.all(pair.map(stepsOf))));
  const kept = await medianRatio(5, slower, () => stepsOf(pair[0]));
  for (const child of pair) child.disconnect();
  yield {
    measure: 'Speed kept by the slower of two processes, in %',
    value: 100 * kept,
    atLeast: 40,
  };
}

export const properties: Readonly<Record<string, (setting: Setting) => Findings>> = {
  call,
  eager,
  scaling,
  attention: attentionMemory,
  remat,
  idle,
  sharing,
  loop,
  ranks,
  ...costs,
  ...files,
  ...named,
  narrow,
  cache,
  turns,
  pictures,
  ...pretrained,
  linear,
  int8,
  latency,
  ...startUp,
};
