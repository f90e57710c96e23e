import { mkdir, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import type { Tensor } from 'tracefuse';

export interface Series {
  readonly x: Tensor;
  readonly y: Tensor;
  readonly style: keyof typeof styles;
  /** Its entry in the legend. */
  readonly label?: string;
}

const styles = {
  line: 'stroke="#1f6fb2" stroke-width="2"',
  faint: 'stroke="#9cc3e4" stroke-width="1.5"',
  dashes: 'stroke="#222" stroke-width="1.5" stroke-dasharray="5 4"',
  dots: 'stroke="#d1495b" stroke-width="6" stroke-linecap="round"',
};
const [width, height, margin] = [640, 360, 48];

function axis(
  values: number[],
  from: number,
  to: number,
): { at: (value: number) => string; ticks: number[] } {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [5, 2, 1].map((each) => each * power).find((each) => each <= (high - low) / 4)!;
  const first = Math.ceil(low / step);
  return {
    at: (value) => (from + ((value - low) / (high - low)) * (to - from)).toFixed(1),
    ticks: Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) =>
      Number(((first + i) * step).toPrecision(6)),
    ),
  };
}

/** Draws lines and dots as an SVG file. */
export async function writeChart(file: string, series: readonly Series[]): Promise<void> {
  const numbers = async (x: Tensor): Promise<number[]> => Array.from(await x.data());
  const [xs, ys] = [
    await Promise.all(series.map(({ x }) => numbers(x))),
    await Promise.all(series.map(({ y }) => numbers(y))),
  ];
  const [across, up] = [axis(xs.flat(), margin, width - 16), axis(ys.flat(), height - 32, margin)];
  const text = (
    x: number | string,
    y: number | string,
    anchor: string,
    words: string | number,
  ): string =>
    `<text x="${x}" y="${y}" dy="4" text-anchor="${anchor}">${String(words).replace(/[<&]/g, (sign) => `&#${sign.charCodeAt(0)};`)}</text>`;
  const path = (style: Series['style'], points: string[]): string =>
    `<path fill="none" ${styles[style]} d="M${style === 'dots' ? `${points.join('h0M')}h0` : points.join('L')}"/>`;
  const parts = [
    ...across.ticks.map((x) => text(across.at(x), height - 14, 'middle', x)),
    ...up.ticks.map(
      (y) =>
        `${text(margin - 8, up.at(y), 'end', y)}<path stroke="#e4e4e4" d="M${margin} ${up.at(y)}H${width - 16}"/>`,
    ),
    ...series.map(({ style }, i) =>
      path(
        style,
        xs[i].map((x, at) => `${across.at(x)} ${up.at(ys[i][at])}`),
      ),
    ),
    ...series
      .filter(({ label }) => label)
      .map(({ style, label }, i) => {
        const left = margin + 140 * i;
        return (
          path(style, [`${left} 20`, `${left + 20} 20`]) + text(left + 28, 20, 'start', label!)
        );
      }),
  ];
  await mkdir(dirname(file), { recursive: true });
  await writeFile(
    file,
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" font-family="sans-serif" font-size="13"><rect width="100%" height="100%" fill="#fff"/>${parts.join('')}</svg>\n`,
  );
  console.log(`wrote ${file}`);
}
