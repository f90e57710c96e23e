import { DeviceLostError, OutOfMemoryError } from '../errors.ts';

/** How work on the device went. It never rejects, so it may be left unread. */
export type Outcome = Promise<Error | undefined>;

export const fine: Outcome = Promise.resolve(undefined);

/** Enough to keep a GPU busy while the host encodes, and few enough to bound what is queued. */
const maxInFlight = 3;

/** A device, with WebGPU's late and silent failures turned into errors. */
export class Connection {
  readonly device: GPUDevice;
  private ended: Error | undefined;
  private readonly inFlight: Promise<unknown>[] = [];

  constructor(device: GPUDevice) {
    this.device = device;
    void device.lost.then(({ reason, message }) => {
      this.ended ??= new DeviceLostError(
        `The GPU device was lost (${firstLine(message) || reason}), and its tensors with it. ` +
          'Get a new device, and load the last checkpoint onto it.',
      );
    });
  }

  get hasEnded(): boolean {
    return this.ended !== undefined;
  }

  end(): void {
    this.ended ??= new Error('This WebGPU device was disposed. Get a new one.');
  }

  assertOpen(): void {
    if (this.ended) throw this.ended;
  }

  /** Makes WebGPU calls, and collects the first error that they cause. */
  attempt<T>(calls: () => T): [T, Outcome] {
    this.assertOpen();
    const filters = ['validation', 'internal', 'out-of-memory'] as const;
    for (const filter of filters) this.device.pushErrorScope(filter);
    // Out of memory comes first, as the validation errors beside it are only its results.
    const pop = (): Outcome => firstError(filters.toReversed().map((filter) => this.pop(filter)));
    try {
      return [calls(), pop()];
    } catch (error) {
      void pop();
      throw error;
    }
  }

  /** Encodes and submits commands. If any is invalid, none of them runs. */
  submit(encode: (encoder: GPUCommandEncoder) => void): Outcome {
    return this.attempt(() => {
      const encoder = this.device.createCommandEncoder();
      encode(encoder);
      this.device.queue.submit([encoder.finish()]);
    })[1];
  }

  /** Throws the first of these errors, unless the device's loss explains them all. */
  async confirm(outcomes: readonly Outcome[]): Promise<void> {
    const error = await firstError(outcomes);
    this.assertOpen();
    if (error) throw error;
  }

  /** Resolves when all that was submitted has run. */
  async idle(): Promise<void> {
    await this.confirm([outcomeOf(this.device.queue.onSubmittedWorkDone())]);
  }

  /** Counts a submission, and waits while too many are unfinished. */
  async throttle(): Promise<void> {
    this.inFlight.push(outcomeOf(this.device.queue.onSubmittedWorkDone()));
    if (this.inFlight.length > maxInFlight) await this.inFlight.shift();
  }

  private pop(filter: GPUErrorFilter): Outcome {
    return this.device.popErrorScope().then(
      (error) => (error ? describe(filter, error) : undefined),
      (error: Error) => error,
    );
  }
}

export function outcomeOf(promise: Promise<unknown>): Outcome {
  return promise.then(
    () => undefined,
    (error: Error) => error,
  );
}

export async function firstError(outcomes: readonly Outcome[]): Outcome {
  return (await Promise.all(outcomes)).find((error) => error !== undefined);
}

function describe(filter: GPUErrorFilter, { message }: GPUError): Error {
  if (filter !== 'out-of-memory') return new Error(`WebGPU ${filter} error: ${message}`);
  return new OutOfMemoryError(
    `The GPU is out of memory (${firstLine(message)}). Use a smaller batch, or dispose tensors.`,
  );
}

function firstLine(message: string): string {
  return message.split('\n')[0].replace(/\.$/, '');
}
