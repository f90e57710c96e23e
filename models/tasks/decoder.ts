import { KvCache } from '../../nn/index.ts';
import {
  type Compiled,
  type Device,
  type DeviceChoice,
  dim,
  Rng,
  spec,
  type Tensor,
  tensor,
  trace,
  treeLeaves,
  treeMap,
  zeros,
} from '../../tracer/index.ts';
import type { TextModel } from '../model.ts';
import { orFault, sample, type Sampling, settingsOf } from './sampling.ts';
import { letOthersRun } from './turns.ts';

/** Tokens of a prompt in one call, which bounds its memory and the wait for `signal`. */
const chunkTokens = 256;
const leastCapacity = 256;
/** Steps that a GPU is given before the first of their tokens is read, so that it never waits for us. */
const gpuLead = 8;

/** A conversation's keys and values, and the tokens that they are known to start with. */
interface Memory {
  readonly caches: KvCache[];
  readonly tokens: number[];
}

type Step = Compiled<[Tensor, KvCache[]], { logits: Tensor; best: Tensor }>;

export interface Drawing extends Sampling {
  readonly seed: number;
}

function sharedLength(a: readonly number[], b: readonly number[]): number {
  const differs = a.findIndex((id, i) => id !== b[i]);
  return differs < 0 ? a.length : differs;
}

function release(tree: unknown): void {
  for (const leaf of treeLeaves(tree)) leaf.dispose();
}

function cachesFor(model: TextModel, capacity: number): KvCache[] {
  return model.cacheShapes(1, Math.min(capacity, model.context)).map((shape) =>
    // A cache's own tensors are marked as state, and so would not fit the program of their specs.
    Object.assign(new KvCache(shape), {
      keys: zeros(shape),
      values: zeros(shape),
      length: zeros([], 'i32'),
    }),
  );
}

function specsOf(caches: KvCache[], capacity: string): unknown {
  return treeMap(
    ({ shape, dtype }) =>
      spec(
        shape.map((length, axis) => (axis === 2 ? capacity : length)),
        dtype,
      ),
    caches,
  );
}

/** Runs a language model token by token. One program takes prompts and single tokens, at any capacity. */
export class Decoder {
  private readonly model: TextModel;
  private readonly step: Step;
  private readonly draw: Compiled<Parameters<typeof sample>, Tensor>;
  private readonly copy: Compiled<[KvCache[], KvCache[]], void>;
  /** Of the last generation that ended. One that overlaps another has caches of its own. */
  private idle: Memory | undefined;

  private constructor(model: TextModel, step: Step, draw: Decoder['draw'], copy: Decoder['copy']) {
    [this.model, this.step, this.draw, this.copy] = [model, step, draw, copy];
  }

  static async of(model: TextModel, choice: DeviceChoice | undefined): Promise<Decoder> {
    const next = (ids: Tensor, caches: KvCache[]): Awaited<ReturnType<Step>> => {
      const last = model.features(ids, { caches }).slice(0, -1);
      const logits = model.conclude(last, { input: ids }).cast('f32');
      return { logits, best: orFault(logits.argMax(), logits) };
    };
    const ids = spec([1, dim('time', { max: Math.min(chunkTokens, model.context) })], 'i32');
    const copy = (to: KvCache[], from: KvCache[]): void =>
      to.forEach((cache, i) => {
        for (const part of ['keys', 'values'] as const)
          cache[part].assign(cache[part].setSlice(0, from[i][part], 2));
        cache.length.assign(from[i].length);
      });
    const draw = await trace(sample).compile({ device: choice });
    const { device } = draw;
    const passes =
      device.kind === 'webgpu' ? [(await import('./unchecked.ts')).trustingCaches] : [];
    const step = await trace(next, ids, specsOf(cachesFor(model, 1), 'capacity')).compile({
      device: choice,
      passes,
    });
    return new Decoder(model, step, draw, await trace(copy).compile({ device }));
  }

  get device(): Device {
    return this.step.device;
  }

  /** Up to `count` tokens that follow the prompt. They must fit in the context. */
  async *tokens(
    prompt: readonly number[],
    count: number,
    drawing: Drawing,
    signal?: AbortSignal,
  ): AsyncGenerator<number> {
    let memory = this.recall(prompt);
    const choose = this.chooser(prompt, drawing);
    let filled = memory.tokens.length;
    const feed = async (ids: Tensor, chooses: boolean): Promise<Tensor> => {
      filled += ids.shape[1];
      if (filled > memory.caches[0].capacity) memory = await this.grown(memory, filled);
      const { logits, best } = await this.step(ids, memory.caches);
      const token = chooses && choose ? await choose(logits) : best;
      logits.dispose();
      await letOthersRun();
      return token;
    };
    try {
      let latest!: Tensor;
      while (filled < prompt.length) {
        if (signal?.aborted) return;
        const chunk = prompt.slice(filled, filled + chunkTokens);
        latest = await feed(tensor([chunk], 'i32'), filled + chunk.length === prompt.length);
        memory.tokens.push(...chunk);
      }
      const coming = [read(latest)];
      for (let given = 0; given < count && !signal?.aborted; given++) {
        const lead = this.device.kind === 'webgpu' && given > 0 ? gpuLead : 1;
        while (coming.length < Math.min(lead, count - given))
          coming.push(read((latest = await feed(latest, true))));
        const id = await coming.shift()!;
        if (id < 0)
          throw new Error(
            'The model gave logits that are NaN or infinite. If it is in f16, load it in bf16 or f32.',
          );
        memory.tokens.push(id);
        if (!signal?.aborted) yield id;
      }
    } catch (error) {
      filled = 0;
      throw error;
    } finally {
      release(this.idle?.caches);
      this.idle = { caches: memory.caches, tokens: memory.tokens.slice(0, filled) };
    }
  }

  dispose(): void {
    for (const program of [this.step, this.draw, this.copy]) program.dispose();
    release(this.idle?.caches);
    this.idle = undefined;
  }

  /** Caches that hold as much of the prompt as is known, but not its last token, whose logits are needed. */
  private recall(prompt: readonly number[]): Memory {
    const { caches = cachesFor(this.model, capacityFor(prompt.length)), tokens = [] } =
      this.idle ?? {};
    this.idle = undefined;
    const kept = Math.min(sharedLength(tokens, prompt), prompt.length - 1);
    for (const { length } of caches) length.assign(kept);
    return { caches, tokens: tokens.slice(0, kept) };
  }

  private async grown({ caches, tokens }: Memory, length: number): Promise<Memory> {
    const larger = cachesFor(this.model, capacityFor(length));
    await this.copy.warm(specsOf(larger, 'larger'), specsOf(caches, 'capacity'));
    await this.copy(larger, caches);
    release(caches);
    return { caches: larger, tokens };
  }

  /** Undefined where the best token is the one to take. */
  private chooser(
    prompt: readonly number[],
    drawing: Drawing,
  ): ((logits: Tensor) => Promise<Tensor>) | undefined {
    if (drawing.temperature === 0 && drawing.repetitionPenalty === 1) return undefined;
    const marks = new Uint8Array(this.model.words.weight.shape[0]);
    for (const id of prompt) marks[id] = 1;
    const [settings, seen, rng] = [
      settingsOf(drawing),
      tensor(marks, 'bool'),
      new Rng(drawing.seed),
    ];
    return (logits) => this.draw(logits, settings, seen, rng);
  }
}

function capacityFor(length: number): number {
  return Math.max(leastCapacity, 2 ** Math.ceil(Math.log2(length + 1)));
}

function read(token: Tensor): Promise<number> {
  const reading = token.item();
  // A failure is reported when its turn comes, and not at all once generation has stopped.
  reading.catch(() => undefined);
  return reading;
}
