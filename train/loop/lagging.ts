import type { Device } from '../../tracer/index.ts';

/** Some browsers tell of finished work only every 100 ms, so a GPU is given this many calls ahead. */
const mostAhead = 32;

/** Results that are on their way from a device. They are handed on in order, until one fails. */
export class Lagging<T> {
  private readonly waiting: Promise<T>[] = [];
  private readonly lag: number;
  private readonly use: (result: T) => unknown;

  constructor(device: Device | undefined, use: (result: T) => unknown) {
    this.lag = device?.kind === 'webgpu' ? mostAhead : 0;
    this.use = use;
  }

  get count(): number {
    return this.waiting.length;
  }

  /** Waits only if too many are on their way. */
  add(result: Promise<T>): Promise<void> {
    // A failure is reported when its turn comes.
    result.catch(() => undefined);
    this.waiting.push(result);
    return this.settle(this.lag);
  }

  async settle(left = 0): Promise<void> {
    try {
      while (this.waiting.length > left) await this.use(await this.waiting.shift()!);
    } catch (error) {
      this.waiting.length = 0;
      throw error;
    }
  }
}
