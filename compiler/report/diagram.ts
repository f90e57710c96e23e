import { Graph as Drawing, layout, type Edge } from '@dagrejs/dagre';
import { nameOf } from '../../codegen/describe.ts';
import type { Graph, Node, Value } from '../../ir/graph.ts';
import { formatType } from '../../ir/types.ts';
import { html, type Markup } from './markup.ts';

/** Past this, a drawing takes seconds to lay out and cannot be read. */
const maxNodes = 300;
const maxLabel = 48;
const [characterWidth, lineHeight] = [6.7, 15];

interface Box {
  readonly lines: readonly string[];
  readonly kind: 'input' | 'op' | 'kernel' | 'output';
  readonly link?: string;
}

/** Draws the flow of values. `linkOf` gives the place on the page that describes a node. */
export function drawGraph(
  graph: Graph,
  linkOf: (node: Node) => string | undefined = () => undefined,
): Markup {
  if (graph.nodes.length > maxNodes) {
    return html`<p>With ${graph.nodes.length} nodes this is too large to draw; the limit is ${maxNodes}.</p>`;
  }
  const drawing = new Drawing().setGraph({ nodesep: 14, ranksep: 26, marginx: 4, marginy: 4 });
  const boxes = new Map<string, Box>();
  const makers = new Map<Value, string>();
  const add = (box: Box, reads: readonly Value[], makes: readonly Value[]): void => {
    const id = String(boxes.size);
    const lines = box.lines.filter((line) => line !== '').map(shortened);
    const width = 14 + characterWidth * Math.max(...lines.map(({ length }) => length));
    boxes.set(id, { ...box, lines });
    drawing.setNode(id, { width, height: 8 + lineHeight * lines.length });
    for (const value of reads) drawing.setEdge(makers.get(value)!, id, {});
    for (const value of makes) makers.set(value, id);
  };

  for (const [i, input] of graph.inputs.entries()) {
    add({ kind: 'input', lines: [input.name ?? `input ${i}`, formatType(input)] }, [], [input]);
  }
  for (const node of graph.nodes) {
    const kind = node.op === 'fused' ? 'kernel' : 'op';
    add(
      { kind, lines: [labelOf(node), node.origin?.layer ?? ''], link: linkOf(node) },
      node.inputs,
      node.outputs,
    );
  }
  const updates = new Map(
    graph.aliases.map(({ output, input }) => [
      output,
      graph.inputs[input].name ?? `input ${input}`,
    ]),
  );
  for (const [i, output] of graph.outputs.entries()) {
    add(
      { kind: 'output', lines: [updates.has(i) ? `new ${updates.get(i)}` : `result ${i}`] },
      [output],
      [],
    );
  }

  layout(drawing);
  const { width = 0, height = 0 } = drawing.graph();
  const edges = drawing.edges().map((edge: Edge) => {
    const points: { x: number; y: number }[] = drawing.edge(edge).points;
    return html`<polyline points="${points.map(({ x, y }) => `${Math.round(x)},${Math.round(y)} `)}" />`;
  });
  const shapes = [...boxes].map(([id, box]) => drawBox(box, drawing.node(id)));
  return html`<div class="scroll"><svg class="flow" width="${Math.max(0, width)}" height="${Math.max(0, height)}">${edges}${shapes}</svg></div>`;
}

function labelOf(node: Node): string {
  if (node.op === 'fused') return nameOf(node.regions[0]);
  return `${node.op === 'composite' ? node.attrs.name : node.op} ${node.outputs.map(formatType).join(', ')}`;
}

function shortened(line: string): string {
  return line.length > maxLabel ? `${line.slice(0, maxLabel - 1)}…` : line;
}

function drawBox(
  { lines, kind, link }: Box,
  { x, y, width, height }: Record<'x' | 'y' | 'width' | 'height', number>,
): Markup {
  const top = y - height / 2;
  const texts = lines.map(
    (line, i) => html`<text x="${x}" y="${top + lineHeight * (i + 1)}">${line}</text>`,
  );
  const box = html`<rect class="${kind}" x="${x - width / 2}" y="${top}" width="${width}" height="${height}" rx="4" />${texts}`;
  return link ? html`<a href="${link}">${box}</a>` : box;
}
