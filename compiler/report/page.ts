import { nodeFingerprint } from '../../ir/fingerprint.ts';
import type { Node } from '../../ir/graph.ts';
import { inputAxesOf } from '../../ir/named.ts';
import { lengthsNear } from '../../ir/sizes/axes.ts';
import { valueOf } from '../../ir/sizes/formula.ts';
import { describeLengths } from '../../ir/sizes/lengths.ts';
import { printGraph } from '../../ir/text/print.ts';
import type { Stage } from '../../passes/work.ts';
import { Compiler } from '../compiler.ts';
import { drawGraph } from './diagram.ts';
import { formatBytes, html, Markup } from './markup.ts';
import { drawMemory } from './memory-chart.ts';

const maxLines = 5000;
const maxLineLength = 400;

const style = new Markup(`
:root { color-scheme: light dark; --line: #8888; --tint: #8882; }
body { font: 15px/1.45 system-ui, sans-serif; margin: 2rem auto; max-width: 78rem; padding: 0 1rem; }
h2 { border-bottom: 1px solid var(--line); margin-top: 2rem; }
nav a { margin-right: 1rem; }
summary { cursor: pointer; padding: 2px 0; }
summary span { opacity: 0.65; }
pre { background: var(--tint); font-size: 12px; margin: 0 0 1rem; max-height: 36rem; overflow: auto; padding: 0.6rem; }
.pair { display: grid; gap: 0 1rem; grid-template-columns: repeat(2, minmax(0, 1fr)); }
.scroll { max-height: 46rem; overflow: auto; }
svg text { fill: currentColor; font: 11px monospace; text-anchor: middle; }
svg text.end { text-anchor: end; }
svg polyline, svg line { fill: none; stroke: var(--line); }
.flow rect { fill: Canvas; stroke: #888; }
.flow .input { stroke-dasharray: 3 2; }
.flow .kernel { fill: color-mix(in srgb, Canvas 80%, royalblue); }
.flow .output { fill: color-mix(in srgb, Canvas 80%, seagreen); }
`);

/** One page, with no script and no outside resource, on how the last of `earlier` compiles. */
export function reportOn(earlier: readonly Stage[], compiler: Compiler, device: string): string {
  const stages = [...earlier];
  const work = compiler.compile(stages.at(-1)!.graph);
  let step = work.next();
  for (; !step.done; step = work.next()) if (step.value) stages.push(step.value);
  const { plan, program, groups, sourceOf } = step.value;
  const lengths = lengthsNear(inputAxesOf(stages[0].graph));
  const numbers = new Map(groups.map((group, i) => [nodeFingerprint(group), i]));
  const linkOf = (node: Node): string | undefined =>
    node.op === 'fused' ? `#kernel-${numbers.get(nodeFingerprint(node))}` : undefined;

  const kernels = program.kernels.map(
    ({ name, tasks, flops }, i) =>
      html`<details><summary>${i}: ${name} <span>${valueOf(tasks, lengths)} tasks, ${valueOf(flops, lengths).toLocaleString('en')} FLOPs</span></summary><div id="kernel-${i}">${sideBySide(['Fused group', printGraph(groups[i].regions[0])], ['Source', sourceOf(i)])}</div></details>`,
  );
  const arenaBytes = plan.arenas.reduce((sum, bytes) => sum + bytes, 0);
  return html`<!doctype html><html lang="en"><head><meta charset="utf-8" /><meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'" /><meta name="viewport" content="width=device-width" /><title>tracefuse graph</title><style>${style}</style></head><body>
<h1>How this program compiles</h1>
<p>${stages[0].graph.nodes.length} traced ops become ${plan.kernels.length} kernels, with ${formatBytes(arenaBytes)} of temporaries, on ${device}.${lengths.size > 0 ? ` Figures are for ${describeLengths(lengths)}.` : ''}</p>
<nav><a href="#traced">Traced graph</a><a href="#passes">Passes</a><a href="#fused">Fused groups</a><a href="#kernels">Kernels</a><a href="#memory">Memory plan</a></nav>
<h2 id="traced">Traced graph</h2>${drawGraph(stages[0].graph)}
<h2 id="passes">Passes</h2>${listPasses(stages)}
<h2 id="fused">Fused groups</h2>${drawGraph(stages.at(-1)!.graph, linkOf)}
<h2 id="kernels">Kernels</h2>${kernels}
<h2 id="memory">Memory plan</h2>${drawMemory(plan)}
</body></html>`.text;
}

function listPasses(stages: readonly Stage[]): Markup[] {
  const texts = stages.map(({ graph }) => printGraph(graph));
  return stages.slice(1).map(({ name, graph }, i) => {
    const [before, after] = [texts[i], texts[i + 1]];
    const change =
      before === after
        ? 'no change'
        : `${stages[i].graph.nodes.length} → ${graph.nodes.length} nodes`;
    // Every page shows the traced graph's text, even if the first pass leaves it alone.
    const detail =
      before === after && i > 0
        ? html`<p>The graph stays as it was.</p>`
        : sideBySide(['Before', before], ['After', after]);
    return html`<details><summary>${name} <span>${change}</span></summary>${detail}</details>`;
  });
}

function sideBySide(...columns: [title: string, text: string][]): Markup {
  const titles = columns.map(([title]) => html`<b>${title}</b>`);
  return html`<div class="pair">${titles}${columns.map(([, text]) => html`<pre>${abridged(text)}</pre>`)}</div>`;
}

function abridged(text: string): string {
  const lines = text.split('\n');
  const shown = lines
    .slice(0, maxLines)
    .map((line) => (line.length > maxLineLength ? `${line.slice(0, maxLineLength)}…` : line));
  return [
    ...shown,
    ...(lines.length > maxLines ? [`… and ${lines.length - maxLines} more lines`] : []),
  ].join('\n');
}
