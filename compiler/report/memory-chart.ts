import type { Plan } from '../../ir/plan.ts';
import { formatBytes, html, type Markup } from './markup.ts';

const [width, height, margin] = [820, 320, 76];

/** Each temporary as a rectangle: its steps across, and its bytes upwards. Arenas are stacked. */
export function drawMemory({ arenas, temporaries }: Plan): Markup {
  const starts = [0];
  for (const bytes of arenas) starts.push(starts.at(-1)! + bytes);
  const total = starts.at(-1)!;
  if (total === 0) return html`<p>The program needs no temporaries.</p>`;
  const steps = temporaries.reduce((most, { last }) => Math.max(most, last + 1), 0);
  const x = (step: number): number => margin + (step * width) / steps;
  const y = (bytes: number): number => 10 + height * (1 - bytes / total);

  const blocks = temporaries.map(({ bytes, first, last, arena, offset }, i) => {
    const bottom = starts[arena] + offset;
    return html`<rect x="${x(first)}" y="${y(bottom + bytes)}" width="${x(last + 1) - x(first)}" height="${Math.max(1, y(0) - y(bytes))}" fill="hsl(${(i * 47) % 360} 55% 66%)"><title>${formatBytes(bytes)}, steps ${first} to ${last}</title></rect>`;
  });
  const rules = starts.map(
    (start) => html`<line x1="${x(0)}" x2="${x(steps)}" y1="${y(start)}" y2="${y(start)}" />`,
  );
  const sizes = [0, total / 2, total].map(
    (bytes) =>
      html`<text class="end" x="${margin - 6}" y="${y(bytes) + 4}">${formatBytes(Math.round(bytes))}</text>`,
  );
  const times = [0, Math.floor(steps / 2), steps].map(
    (step) => html`<text x="${x(step)}" y="${y(0) + 18}">step ${step}</text>`,
  );
  return html`<div class="scroll"><svg width="${width + 2 * margin}" height="${height + 36}">${blocks}${rules}${sizes}${times}</svg></div>`;
}
