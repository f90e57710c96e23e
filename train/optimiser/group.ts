import type { DType, Tensor } from '../../tracer/index.ts';
import { fed } from '../../tracer/internal.ts';
import {
  powers,
  type Hypers,
  type HyperValues,
  type RuleChain,
  type Stage,
} from '../rules/rule.ts';
import { followsEpochs, type Hyper } from '../schedules/schedule.ts';

/** How far training has come. Schedules read it. */
export interface Clock {
  step: number;
  epoch: number;
}

/** Scalars that stand for hyper-parameters in one update. */
export type GivenHypers = Readonly<Record<string, Tensor>>;

/** What rules compute in. */
export type WorkingType = 'f32' | 'f64';

/** Never f16, in which `eps` and most squared gradients are 0. */
export function workingType(dtype: DType): WorkingType {
  return dtype === 'f64' ? 'f64' : 'f32';
}

/** Weights that share rules and hyper-parameters. It lives on the host, so changing it is free. */
export class Group {
  readonly chain: RuleChain;
  #hypers: readonly Hypers[];
  #rateFactor: number;
  /** Without schedules every call is fed the same array, which is then uploaded only once. */
  #packed: Partial<Record<WorkingType, Float32Array | Float64Array>> = {};

  constructor(
    chain: RuleChain,
    hypers: readonly Hypers[] = chain.rules.map((rule) => rule.hyper ?? {}),
    rateFactor = 1,
  ) {
    this.chain = chain;
    this.#hypers = hypers;
    this.#rateFactor = rateFactor;
  }

  get stages(): readonly Stage[] {
    return this.chain.rules;
  }

  /** One record for each stage. */
  get hypers(): readonly Hypers[] {
    return this.#hypers;
  }

  /** Multiplies `lr`, so that a scheduled rate can be lowered too. */
  get rateFactor(): number {
    return this.#rateFactor;
  }

  /** Takes on the hyper-parameters of a group of the same rules. */
  become(other: Group): void {
    this.#hypers = other.hypers;
    this.#rateFactor = other.rateFactor;
    this.#packed = {};
  }

  clone(): Group {
    return new Group(this.chain, this.#hypers, this.#rateFactor);
  }

  /** Each stage's hyper-parameters at a time. A stage that rests counts only the steps it takes. */
  values(clock: Clock): HyperValues<Hypers>[] {
    let step = clock.step;
    return this.stages.map((stage, index) => {
      const time = { step, epoch: clock.epoch };
      step = Math.floor(step / (stage[powers]?.every ?? 1));
      const entries = Object.entries(this.#hypers[index]).map(([name, hyper]) => {
        const factor = name === 'lr' ? this.#rateFactor : 1;
        const read = (each: Hyper): number => valueAt(name, each, time) * factor;
        return [name, typeof hyper === 'object' ? hyper.map(read) : read(hyper)];
      });
      return Object.fromEntries(entries) as HyperValues<Hypers>;
    });
  }

  /** What each stage's `apply` needs at a time. Throws if a hyper-parameter is out of range. */
  inputs(clock: Clock): unknown[] {
    return this.values(clock).map((values, index) => {
      const stage = this.stages[index];
      return stage.derive ? stage.derive(values) : values;
    });
  }

  /**
   * The inputs as scalar tensors that each compiled call is fed afresh. They are slices of one
   * vector, so that a kernel needs one binding for them all. Those that are `given` take their place.
   */
  feed(clock: Clock, dtype: WorkingType, given: GivenHypers): object[] {
    const layout = this.inputs(clock);
    const checkConstant = (): void => {
      const [name] = this.#scheduled().filter((each) => !(each in given));
      if (!name) return;
      throw new Error(
        `serialize: the function updates an optimiser whose ${name} follows a schedule, which is ` +
          `JavaScript. Make it constant, or pass it in, as in update(opt, model, grads, { ${name} }).`,
      );
    };
    const shape = [numbersIn(layout).length];
    const vector = fed({ dtype, shape }, () => this.#pack(clock, dtype), checkConstant);
    let next = 0;
    const inputs = mapNumbers(layout, () => vector.slice(next++)) as Record<string, unknown>[];
    this.values(clock).forEach((values, index) => {
      for (const name of Object.keys(given).filter((each) => each in values)) {
        checkPassesThrough(this.stages[index], values, name);
        inputs[index][name] = given[name].reshape([]).cast(dtype);
      }
    });
    return inputs;
  }

  #scheduled(): string[] {
    return this.#hypers
      .flatMap((hypers) => Object.entries(hypers))
      .filter(([, hyper]) => [hyper].flat().some((each) => typeof each !== 'number'))
      .map(([name]) => name);
  }

  #pack(clock: Clock, dtype: WorkingType): Float32Array | Float64Array {
    const cached = this.#packed[dtype];
    if (cached) return cached;
    const numbers = numbersIn(this.inputs(clock));
    const packed = dtype === 'f64' ? new Float64Array(numbers) : new Float32Array(numbers);
    if (this.#scheduled().length === 0) this.#packed[dtype] = packed;
    return packed;
  }
}

/** A tensor cannot go through `derive`, so it can replace only a value that `derive` hands on. */
function checkPassesThrough(stage: Stage, values: HyperValues<Hypers>, name: string): void {
  const derive = (given: typeof values): object =>
    (stage.derive ? stage.derive(given) : given) as object;
  const value: unknown = values[name];
  if (typeof value === 'number') {
    const other = { [name]: value / 2 || 0.5 };
    const [wanted, got] = [{ ...derive(values), ...other }, derive({ ...values, ...other })];
    if (JSON.stringify(wanted) === JSON.stringify(got)) return;
  }
  throw new TypeError(
    `update: ${stage.name ?? 'the rule'} works on ${name} in JavaScript, so it cannot be a tensor. ` +
      'Give it a schedule, or use adjust.',
  );
}

function valueAt(name: string, hyper: Hyper, clock: Clock): number {
  if (typeof hyper === 'number') return hyper;
  const unit = followsEpochs(hyper) ? 'epoch' : 'step';
  const value = hyper(clock[unit]);
  if (Number.isFinite(value)) return value;
  throw new RangeError(
    `The schedule of ${name} gave ${String(value)} at ${unit} ${clock[unit]}. ` +
      'It must give a finite number.',
  );
}

function mapNumbers(nest: unknown, f: (value: number) => Tensor | number): unknown {
  if (typeof nest === 'number') return f(nest);
  if (Array.isArray(nest)) return nest.map((each) => mapNumbers(each, f));
  if (typeof nest !== 'object' || nest === null) return nest;
  return Object.fromEntries(Object.entries(nest).map(([key, each]) => [key, mapNumbers(each, f)]));
}

function numbersIn(nest: unknown): number[] {
  const numbers: number[] = [];
  mapNumbers(nest, (value) => numbers.push(value));
  return numbers;
}
