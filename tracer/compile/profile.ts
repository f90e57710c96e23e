import type { FixedProgram } from '../../ir/program.ts';
import { dispatchesOf } from './dispatches.ts';

export interface KernelTiming {
  readonly name: string;
  /** Paths of the layers that the work came from. */
  readonly layers: readonly string[];
  /** Summed over the steps of a loop. */
  readonly milliseconds: number;
  readonly gflops: number;
}

/** Where one call's time went. */
export class Profile {
  /** In the order that they ran. */
  readonly kernels: readonly KernelTiming[];
  readonly milliseconds: number;

  /** @internal */
  constructor(program: FixedProgram | undefined, times: readonly number[]) {
    this.kernels = dispatchesOf(program).map(({ kernel, layers, repeats }, i) => {
      const { name, flops } = program!.kernels[kernel];
      const gflops = times[i] > 0 ? (flops * repeats) / times[i] / 1e6 : 0;
      return { name, layers, milliseconds: times[i], gflops };
    });
    this.milliseconds = times.reduce((sum, time) => sum + time, 0);
  }

  /** JSON for chrome://tracing or Perfetto, with the kernels end to end. */
  chromeTrace(): string {
    let clock = 0;
    const traceEvents = this.kernels.map(({ name, layers, milliseconds, gflops }) => {
      const [ts, dur] = [clock, milliseconds * 1000];
      clock += dur;
      return { name, ph: 'X', pid: 0, tid: 0, ts, dur, args: { layers, gflops } };
    });
    return JSON.stringify({ traceEvents });
  }

  /** A table with a row for each kernel. */
  toString(): string {
    const width = Math.max('kernel'.length, ...this.kernels.map(({ name }) => name.length));
    const row = (ms: string, share: string, rate: string, name: string, layers: string): string =>
      `${ms.padStart(9)} ${share.padStart(6)} ${rate.padStart(7)}  ${name.padEnd(width)}  ${layers}`.trimEnd();
    const rows = this.kernels.map(({ name, layers, milliseconds, gflops }) => {
      const share = `${((100 * milliseconds) / (this.milliseconds || 1)).toFixed(1)}%`;
      return row(milliseconds.toFixed(3), share, gflops.toFixed(1), name, layers.join(', '));
    });
    const total = row(this.milliseconds.toFixed(3), '', '', 'total', '');
    return [row('ms', 'share', 'GFLOPS', 'kernel', 'layers'), ...rows, total].join('\n');
  }
}
