// Real models from the hub, beside llama.cpp, ONNX Runtime, transformers.js and PyTorch 2.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { randInt, spec, type Tensor, tensor, trace, treeLeaves } from 'tracefuse';
import { embedder, fromPretrained, generator, type PretrainedOptions } from 'tracefuse/models';
import { logitCrossEntropy, lora } from 'tracefuse/nn';
import { adamW, setup, trainStep } from 'tracefuse/train';
import { measureBandwidth } from '../ceilings/measure.ts';
import { languageFiles, llamaCppFolder, onnxRuntimeFor } from '../harness/install.ts';
import { python2, pytorchAllocator, run } from '../harness/launch.ts';
import { type Decoded, decodeInOnnxRuntime, embedderOfTransformersJs } from '../peers/language.ts';
import { type Findings, median, medianRatio, millisecondsOf, type Setting } from './finding.ts';

const smol = 'HuggingFaceTB/SmolLM2-135M-Instruct';
const miniLm = 'sentence-transformers/all-MiniLM-L6-v2';
const opticks = readFileSync('examples/data/opticks/opticks.txt', 'utf8').replace(/\s+/g, ' ');
const forms: Record<string, PretrainedOptions> = {
  f32: {},
  bf16: { dtype: 'bf16' },
  8: { quantize: 8 },
  4: { quantize: 4 },
};
const nameOf = (form: string): string => (Number(form) ? `${form} bits` : form);
const count = 64;

function inPython<T>(job: object): T {
  const variables = { ...pytorchAllocator, PYTHONPATH: llamaCppFolder };
  return JSON.parse(
    run([...python2('peers/language.py'), JSON.stringify(job)], { captures: true, variables }),
  );
}

function storedBytes(model: object): number {
  return treeLeaves(model).reduce(
    (sum, { size, dtype }) => sum + size * (dtype.endsWith('16') ? 2 : 4),
    0,
  );
}

export async function* decode({ device, backend }: Setting): Findings {
  const files = languageFiles(smol);
  for (const form of backend === 'native' ? ['bf16', '8', '4'] : ['f32', '8', '4']) {
    const loaded = await fromPretrained(smol, { ...forms[form], device });
    const generate = await generator(loaded, { device });
    const prompt = loaded.tokenizer.encode(opticks.slice(20_000, 21_000)).slice(0, 32);
    let ours: Decoded = { rate: 0, tokens: [] };
    for (let round = 0; round < 5; round++) {
      const tokens: number[] = [];
      let began = 0;
      for await (const id of generate(prompt, { maxTokens: count + 1 }))
        if (tokens.push(id) === 1) began = performance.now();
      const rate = (1000 * (tokens.length - 1)) / (performance.now() - began);
      if (rate > ours.rate) ours = { rate, tokens };
    }
    const what = `${nameOf(form)}, ${ours.rate.toFixed(0)} tokens a second`;
    if (backend === 'native') {
      const ceiling = measureBandwidth() / storedBytes(loaded.model);
      yield {
        measure: `${what}: % of the ceiling (${ceiling.toFixed(0)})`,
        value: (100 * ours.rate) / ceiling,
        atLeast: form === '4' ? 55 : 70,
      };
    }
    const inOnnx = async (): Promise<Decoded> =>
      decodeInOnnxRuntime(
        await onnxRuntimeFor(backend),
        join(files, form, 'model.onnx'),
        prompt,
        count,
      );
    const peers: Record<string, () => Decoded | Promise<Decoded>> =
      backend === 'native'
        ? {
            'llama.cpp': () =>
              inPython({ kind: 'llama_cpp', file: join(files, `${form}.gguf`), prompt, count }),
            ...(form === 'bf16'
              ? { PyTorch: () => inPython({ kind: 'pytorch', model: smol, prompt, count }) }
              : { 'ONNX Runtime': inOnnx }),
          }
        : { 'onnxruntime-web': inOnnx };
    for (const [peer, decodeThere] of Object.entries(peers)) {
      const { rate, tokens } = await decodeThere();
      // Each rounds to 4 bits in its own way, and may choose otherwise from the first token on.
      if (form !== '4' && tokens[0] !== ours.tokens[0])
        throw new Error(`${peer} starts with ${tokens}, and we with ${ours.tokens}.`);
      yield {
        measure: `${what}: over ${peer} (${rate.toFixed(0)})`,
        value: ours.rate / rate,
        atLeast: backend === 'native' ? 1 : 1.5,
      };
    }
    generate.dispose();
  }
}

export async function* embed({ device }: Setting): Findings {
  const texts = opticks
    .split(/(?<=[.;:]) /)
    .filter(({ length }) => length > 20 && length < 300)
    .slice(0, 1000);
  const [ours, theirs] = [await embedder(miniLm, { device }), await embedderOfTransformersJs()];
  const [found, wanted] = [
    await (await ours(texts)).data(),
    (await theirs(texts)).flatMap((row) => [...row]),
  ];
  if (wanted.some((x, i) => Math.abs(x - found[i]) > 1e-3))
    throw new Error('The embeddings differ from those of transformers.js.');
  let milliseconds = 0;
  const value = await medianRatio(
    3,
    () => millisecondsOf(() => theirs(texts)),
    async () => (milliseconds = await millisecondsOf(() => ours(texts))),
  );
  yield {
    measure: `${texts.length} sentences (${milliseconds.toFixed(0)} ms), speed over transformers.js`,
    value,
    atLeast: 1.2,
  };
}

/** In f32, with dropout where the model has it, and with named axes. */
async function* tuning(
  { device }: Setting,
  source: string,
  shape: number[],
  adapts: boolean,
): Findings {
  const { model } = await fromPretrained(source, {
    device,
    labels: adapts ? undefined : ['a', 'b'],
  });
  if (adapts) lora(model, { rank: 8 });
  const [ids, labels] = [
    randInt(1000, 30_000, shape),
    adapts ? randInt(0, 30_000, shape) : randInt(0, 2, [shape[0]]),
  ];
  const specs = [
    spec(['batch', 'time'], 'i32'),
    spec(['batch', 'time'].slice(0, labels.rank), 'i32'),
  ];
  const loss = (m: typeof model, x: Tensor, y: Tensor): Tensor =>
    logitCrossEntropy(m.forward(x, adapts ? {} : { mask: x.gt(0) }), y);
  const step = await trainStep(loss, model, setup(adamW({ lr: 1e-5 }), model), { device, specs });
  const times: number[] = [];
  while (times.length < 7)
    times.push(await millisecondsOf(async () => (await step(ids, labels)).item()));
  const [milliseconds, mebibytes] = [median(times.slice(2)), process.resourceUsage().maxRSS / 1024];
  const job = {
    kind: 'tuning',
    model: source,
    adapts,
    ids: await ids.array(),
    labels: await labels.array(),
  };
  const theirs = inPython<{ milliseconds: number; mebibytes: number }>(job);
  const what = `${adapts ? 'SmolLM2 with LoRA' : 'MiniLM in full'}, ${shape.join(' × ')}`;
  yield {
    measure: `${what} (${milliseconds.toFixed(0)} ms): speed over PyTorch 2`,
    value: theirs.milliseconds / milliseconds,
    atLeast: 1.5,
  };
  yield {
    measure: `${what} (${mebibytes.toFixed(0)} MiB): memory over PyTorch 2`,
    value: mebibytes / theirs.mebibytes,
    atMost: 1,
  };
}

export const tuneMiniLm = (setting: Setting): Findings => tuning(setting, miniLm, [16, 64], false);
export const tuneLora = (setting: Setting): Findings => tuning(setting, smol, [4, 128], true);

export async function* firstToken({ device }: Setting): Findings {
  run(['npm', 'run', '--silent', 'build']);
  for (const form of ['bf16', '8']) {
    const { model } = await fromPretrained(smol, forms[form]);
    const cache = mkdtempSync(join(tmpdir(), 'cache-'));
    const command = [
      process.execPath,
      'bench/properties/first-token.js',
      smol,
      JSON.stringify({ ...forms[form], device: device.kind }),
    ];
    const start = (): number[] =>
      JSON.parse(
        run(command, {
          captures: true,
          variables: { TRACEFUSE_CACHE: cache, TRACEFUSE_DEVICE: undefined },
        }),
      );
    const [[cold, peak], ...warm] = [start(), start(), start(), start()];
    rmSync(cache, { recursive: true });
    yield {
      measure: `${nameOf(form)}: seconds to the first token, the first time`,
      value: cold / 1000,
      atMost: 5,
    };
    yield {
      measure: `${nameOf(form)}: seconds to the first token, later`,
      value: median(warm.map(([ms]) => ms)) / 1000,
      atMost: 1.5,
    };
    const cacheBytes = model
      .cacheShapes(1, 256)
      .reduce((sum, shape) => sum + 8 * shape.reduce((a, b) => a * b), 0);
    yield {
      measure: `${nameOf(form)}: peak MiB of generating, the first time`,
      value: peak,
      atMost: Math.round((1.2 * storedBytes(model) + cacheBytes) / 2 ** 20 + 200),
    };
  }
}

/** Over the first 16 stretches of 512 tokens in Newton's Opticks. */
export async function* perplexity({ device }: Setting): Findings {
  let exact = 0;
  for (const form of ['f32', 'bf16', '8', '4']) {
    const { model, tokenizer } = await fromPretrained(smol, { ...forms[form], device });
    const ids = tensor(
      tokenizer.encode(opticks.slice(0, 60_000)).slice(0, 16 * 512),
      'i32',
    ).reshape([16, 1, 512]);
    const lossOf = await trace((x: Tensor) =>
      logitCrossEntropy(model.forward(x).slice(null, [0, -1]), x.slice(null, [1, 512])),
    ).compile({ device });
    let sum = 0;
    for (let row = 0; row < 16; row++) sum += await (await lossOf(ids.slice(row))).item();
    const value = Math.exp(sum / 16);
    exact ||= value;
    yield {
      measure: `${nameOf(form)}: perplexity of ${value.toFixed(2)}, over that in f32`,
      value: value / exact,
      atMost: form === '4' ? undefined : 1.01,
    };
  }
}
