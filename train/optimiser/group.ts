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
   * vector, so that a kernel needs one binding for them all.
   */
  feed(clock: Clock, dtype: WorkingType): object[] {
    const layout = this.inputs(clock);
    const shape = [numbersIn(layout).length];
    const vector = fed({ dtype, shape }, () => this.#pack(clock, dtype));
    let next = 0;
    return mapNumbers(layout, () => vector.slice(next++)) as object[];
  }

  #pack(clock: Clock, dtype: WorkingType): Float32Array | Float64Array {
    const cached = this.#packed[dtype];
    if (cached) return cached;
    const numbers = numbersIn(this.inputs(clock));
    const packed = dtype === 'f64' ? new Float64Array(numbers) : new Float32Array(numbers);
    const hypers = this.#hypers.flatMap((hyper) => Object.values(hyper).flat());
    if (hypers.every((hyper) => typeof hyper === 'number')) this.#packed[dtype] = packed;
    return packed;
  }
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
