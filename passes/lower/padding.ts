import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Graph, type NodeOf, type Value } from '../../ir/graph.ts';
import { type StridedView, stridedView } from '../../ir/strided.ts';
import { rewrite } from '../rewrite.ts';

/**
 * A contraction reads its padded operand from memory, so that its inner loop has no bounds checks.
 * This has every other reader of that operand use the padded copy's inside, so only one is stored.
 */
export function sharePadding(graph: Graph): Graph {
  const outputs = new Set(graph.outputs);
  const pads = new Map<Value, NodeOf<'pad'>>();
  for (const node of graph.nodes) {
    const pad = node.op === 'contract' && definedBy(stridedView(node.inputs[0]).base, 'pad');
    if (pad && !outputs.has(pad.inputs[0])) pads.set(pad.inputs[0], pad);
  }

  const padded = new Map<Value, Value>();
  return rewrite(
    graph,
    (b, node, inputs) => {
      const [value] = node.outputs;
      const pad = pads.get(value);
      if (padded.has(value)) return padded.get(value);
      if (!pad || node.regions.length > 0 || node.outputs.length > 1) return undefined;
      const [whole] = b.copy(pad, b.copy(node, inputs));
      padded.set(pad.outputs[0], whole);
      const start = pad.attrs.pad.map(([before]) => before);
      return b.op('slice', [whole], { start, step: start.map(() => 1), shape: value.shape });
    },
    sharePadding,
  );
}

/** Tells each convolution where its padding is. A padded matmul must still give NaN for 0 × ∞. */
export function markMargins(graph: Graph): Graph {
  return rewrite(graph, (b, node, inputs) => {
    if (node.op !== 'contract') return undefined;
    const pad = padUnder(stridedView(inputs[0]));
    if (pad?.attrs.value !== 0) return undefined;
    return b.op('contract', inputs, { ...node.attrs, margins: pad.attrs.pad });
  });
}

/** Fused into a sum, a picture's padding and change of layout would be redone for each tap. */
export function withStoredPadding(b: Builder, patches: Value): Value {
  const view = stridedView(patches);
  if (!padUnder(view)) return patches;
  const stored = b.op('materialise', [view.base], { keep: false });
  return view.views.reduce((value, node) => b.copy(node, [value])[0], stored);
}

/** The padding of a picture that is seen through windows. */
function padUnder({ base, views }: StridedView): NodeOf<'pad'> | undefined {
  return views.some(({ op }) => op === 'windows') ? definedBy(base, 'pad') : undefined;
}
