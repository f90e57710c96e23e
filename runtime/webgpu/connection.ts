import { DeviceLostError, OutOfMemoryError } from '../errors.ts';
import { mostWork } from './submissions.ts';

/** How work on the device went. It never rejects, so it may be left unread. */
export type Outcome = Promise<Error | undefined>;

type Encode = (encoder: GPUCommandEncoder) => void;

export const fine: Outcome = Promise.resolve(undefined);

/**
 * Three submissions keep a GPU busy while the host encodes. Small ones may be more, as some browsers
 * tell of finished work only every 100 ms.
 */
const [leastInFlight, mostInFlight] = [3, 32];

/** A device, with WebGPU's late and silent failures turned into errors. */
export class Connection {
  readonly device: GPUDevice;
  private ended: Error | undefined;
  private readonly inFlight: { readonly done: Outcome; readonly work: number }[] = [];

  constructor(device: GPUDevice) {
    this.device = device;
    void device.lost.then(({ reason, message }) => {
      this.ended ??= new DeviceLostError(
        `The GPU device was lost (${firstLine(message) || reason}), and its tensors with it. ` +
          "The system's watchdog does that to a GPU that is busy for about 2 s, so try smaller batches. " +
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
  submit(encode: Encode): Outcome {
    return this.attempt(() => this.device.queue.submit([this.encoded(encode)]))[1];
  }

  /** Encodes several submissions, and makes them one by one only if all are valid. */
  async submitAll(
    submissions: readonly { readonly encode: Encode; readonly work: number }[],
  ): Promise<void> {
    const [buffers, encoded] = this.attempt(() =>
      submissions.map(({ encode }) => this.encoded(encode)),
    );
    if (buffers.length > 1) await this.confirm([encoded]);
    for (const [i, buffer] of buffers.entries()) {
      const [, submitted] = this.attempt(() => this.device.queue.submit([buffer]));
      await this.throttle(submissions[i].work);
      await this.confirm([encoded, submitted]);
    }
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

  private encoded(encode: Encode): GPUCommandBuffer {
    const encoder = this.device.createCommandEncoder();
    encode(encoder);
    return encoder.finish();
  }

  /** Counts a submission, and waits while too many are unfinished. */
  private async throttle(work: number): Promise<void> {
    const { inFlight } = this;
    inFlight.push({ done: outcomeOf(this.device.queue.onSubmittedWorkDone()), work });
    const isHeavy = (): boolean => inFlight.reduce((sum, each) => sum + each.work, 0) > mostWork;
    while (inFlight.length > mostInFlight || (inFlight.length > leastInFlight && isHeavy()))
      await inFlight.shift()!.done;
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
