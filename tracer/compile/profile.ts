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

  /** The heaviest kernels first, with those of one name in one row. With `all`, each kernel in the order that they ran. */
  toString({ all = false }: { readonly all?: boolean } = {}): string {
    const rows = all ? this.kernels : heaviest(this.kernels);
    const width = rows.reduce((most, { name }) => Math.max(most, name.length), 'kernel'.length);
    const row = (ms: string, share: string, rate: string, name: string, layers: string): string =>
      `${ms.padStart(9)} ${share.padStart(6)} ${rate.padStart(7)}  ${name.padEnd(width)}  ${layers}`.trimEnd();
    const lines = rows.map(({ name, layers, milliseconds, gflops }) => {
      const share = `${((100 * milliseconds) / (this.milliseconds || 1)).toFixed(1)}%`;
      return row(milliseconds.toFixed(3), share, gflops.toFixed(1), name, layers.join(', '));
    });
    const total = row(this.milliseconds.toFixed(3), '', '', 'total', '');
    return [row('ms', 'share', 'GFLOPS', 'kernel', 'layers'), ...lines, total].join('\n');
  }
}

const [shownRows, shownLayers] = [20, 3];

function together(name: string, kernels: readonly KernelTiming[]): KernelTiming {
  const milliseconds = kernels.reduce((sum, each) => sum + each.milliseconds, 0);
  const work = kernels.reduce((sum, each) => sum + each.milliseconds * each.gflops, 0);
  const layers = [...new Set(kernels.flatMap((each) => each.layers))];
  return {
    name,
    layers: layers.length > shownLayers ? [...layers.slice(0, shownLayers), '…'] : layers,
    milliseconds,
    gflops: work / (milliseconds || 1),
  };
}

function heaviest(kernels: readonly KernelTiming[]): KernelTiming[] {
  const groups = new Map<string, KernelTiming[]>();
  for (const kernel of kernels)
    groups.set(kernel.name, [...(groups.get(kernel.name) ?? []), kernel]);
  const rows = [...groups]
    .map(([name, group]) => together(group.length > 1 ? `${group.length} × ${name}` : name, group))
    .sort((a, b) => b.milliseconds - a.milliseconds);
  if (rows.length <= shownRows) return rows;
  const rest = together('the others; toString({ all: true }) lists them', rows.slice(shownRows));
  return [...rows.slice(0, shownRows), { ...rest, layers: [] }];
}
