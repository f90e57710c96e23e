import type { DType, HostArray } from '../ir/dtypes.ts';
import { decode, encode } from '../ir/storage.ts';
import { isFixedShape, type Shape, type TensorType } from '../ir/types.ts';
import { Deferred } from './deferred.ts';
import { type Engine, isLost } from './engine.ts';
import { after, inTurn } from './eventually.ts';
import { collectIfDue, sweepIfDue } from './garbage.ts';
import { enqueue } from './queue.ts';
import { repeated } from './sources.ts';
import { Storage } from './storage.ts';

/** A place that holds a value of one type, on some device. */
export class Variable implements TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
  /** Where it was put or computed. Undefined for the default device. */
  engine: Engine | undefined;
  private latest: Storage | Deferred;
  /** What to go back to if values that were assigned before they were computed never are. */
  private fallbacks: { readonly storage: Storage | Deferred }[] | undefined;

  constructor({ dtype, shape }: TensorType, storage: Storage | Deferred, engine?: Engine) {
    this.dtype = dtype;
    this.shape = shape;
    this.latest = storage;
    this.engine = engine;
  }

  /** Takes over `data`, whose values must already fit the dtype. */
  static of(type: TensorType, data: HostArray): Variable {
    return new Variable(type, Storage.of(encode(data, type.dtype)));
  }

  static filled({ dtype, shape }: TensorType, value: number): Variable {
    const type = { dtype, shape };
    return new Variable(type, Storage.from(repeated(type, value)));
  }

  get storage(): Storage {
    return this.storageFor(undefined);
  }

  /** If it has yet to be computed, it may go straight to `destination`. */
  storageFor(destination: Engine | undefined): Storage {
    const { held } = this;
    return held instanceof Deferred ? (this.latest = held.force(destination)) : held;
  }

  /** Set while its value has not been asked for. */
  get deferred(): Deferred | undefined {
    return this.latest instanceof Deferred && !this.latest.isForced ? this.latest : undefined;
  }

  /** The one number that it holds throughout, if it was made so and has not changed. */
  get fill(): number | undefined {
    return this.deferred || this.storage.isPending ? undefined : this.storage.source?.value;
  }

  /** The elements, where they can be had without waiting. They must not be written to. */
  peek(): HostArray | undefined {
    const bytes = isFixedShape(this.shape) ? this.storage.peek() : undefined;
    return bytes && decode(bytes, this);
  }

  /** Another variable on the same storage. */
  view(type: TensorType = this): Variable {
    return new Variable(type, this.held.share(), this.engine);
  }

  /** Gives it storage that no one else holds. */
  unshare(): Storage {
    return (this.latest = this.storage.fork());
  }

  assign(source: Variable): void {
    const [previous, next] = [this.held, source.deferred ? undefined : source.storage];
    if (next?.failure) throw next.failure.error;
    this.latest = source.held.share();
    if (next?.source) next.destination ??= this.engine;
    if (!this.engine || isLost(this.engine)) this.engine = source.engine;
    const fallback = { storage: previous };
    (this.fallbacks ??= []).push(fallback);
    if (!next?.isPending) this.dropFallbacks(this.fallbacks.length);
    else
      enqueue({ reads: [next.queue] }, () => {
        if (!next.failure) this.dropFallbacks(this.fallbacks!.indexOf(fallback) + 1);
      });
  }

  release(): void {
    this.dropFallbacks(Infinity);
    this.latest.release();
  }

  private get held(): Storage | Deferred {
    while (this.fallbacks?.length && (this.latest as Storage).failure) {
      this.latest.release();
      this.latest = this.fallbacks.pop()!.storage;
    }
    return this.latest;
  }

  private dropFallbacks(count: number): void {
    for (const { storage } of this.fallbacks?.splice(0, count) ?? []) storage.release();
  }
}

/** Makes `engine` the home of these variables. If that fails, they are where they were. */
export async function moveVariables(engine: Engine, variables: readonly Variable[]): Promise<void> {
  const storages = variables.map((variable) => variable.storageFor(engine));
  const homes = variables.map((variable) => variable.engine);
  for (const variable of variables) variable.engine = engine;
  const reads = storages.reduce((queues, storage) => storage.queuesInto(queues), [engine.queue]);
  try {
    await enqueue({ reads }, () =>
      after(collectIfDue(), () =>
        inTurn(storages, (storage) => after(sweepIfDue(), () => storage.moveTo(engine))),
      ),
    );
  } catch (error) {
    variables.forEach((variable, i) => (variable.engine = homes[i]));
    throw error;
  }
}
