import type { Backend } from '../targets.ts';
import { figure } from './table.ts';

/** How many times as fast as its fastest rival one of our backends was. */
export interface Speedup {
  readonly workload: string;
  readonly backend: Backend;
  readonly rival: string;
  readonly ratio: number;
}

const [width, left, rowHeight, top] = [760, 340, 19, 44];
const ticks = [0.5, 1, 2, 4, 8];
const colours: Record<Backend, string> = {
  native: '#2a6fbb',
  wasm: '#2e9668',
  wasm1: '#2e9668',
  webgpu: '#9356b3',
};

function xOf(ratio: number): number {
  const [least, most] = [ticks[0], ticks.at(-1)!];
  const share = Math.log(Math.min(Math.max(ratio, least), most) / least) / Math.log(most / least);
  return Math.round(left + share * (width - left - 50));
}

function text(x: number, y: number, words: string, anchor = 'start'): string {
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${words}</text>`;
}

function bar({ workload, backend, rival, ratio }: Speedup, row: number): string[] {
  const y = top + row * rowHeight;
  const [from, to] = [xOf(1), xOf(ratio)].sort((a, b) => a - b);
  return [
    text(10, y + 12, backend),
    text(70, y + 12, workload),
    text(190, y + 12, `against ${rival}`),
    `<rect x="${from}" y="${y + 2}" width="${to - from}" height="12" fill="${colours[backend]}"/>`,
    text(to + 6, y + 12, `${figure(ratio)}×`),
  ];
}

/** A bar for each speedup on a logarithmic axis. */
export function chartOf(speedups: readonly Speedup[]): string {
  const bottom = top + speedups.length * rowHeight;
  const rules = ticks.flatMap((tick) => [
    `<path d="M${xOf(tick)} ${top - 2}V${bottom}" stroke="${tick === 1 ? '#777' : '#e3e3e3'}"/>`,
    text(xOf(tick), top - 7, `${tick}×`, 'middle'),
  ]);
  const sorted = speedups.toSorted(
    (a, b) => a.backend.localeCompare(b.backend) || b.ratio - a.ratio,
  );
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${bottom + 10}" font-family="sans-serif" font-size="11" fill="#222">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    text(10, 18, 'How many times as fast tracefuse is as the fastest peer'),
    ...rules,
    ...sorted.flatMap(bar),
    '</svg>\n',
  ].join('\n');
}
