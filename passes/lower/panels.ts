import type { Builder } from '../../ir/builder.ts';
import { definedBy, type Graph, type Node, type Value } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { divides } from '../../ir/sizes/arithmetic.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { intervalOf, isFixed } from '../../ir/sizes/polynomial.ts';
import { stridedView } from '../../ir/strided.ts';
import { lineElements } from '../../ir/target-spec.ts';
import type { Target } from '../../ir/target.ts';
import { isFixedShape, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { steadyInputs } from './preparation.ts';

/** Narrower filters stay as they are, so that a pool can join their kernel. */
const leastColumns = 128;

/** Packing in the kernel costs little where more rows than this share it. */
const fewRows = 64;

/** Elements of weights that a program, or a loop, may hold a second time. */
const mostCopied = 2 ** 25;

/** A graph with fewer matmuls is likely an op outside `trace`, which serves many weights in turn. */
const leastMatmuls = 3;

/**
 * Copies weights panel by panel, a cache line wide, so that a tile streams through its columns and the
 * kernel need not pack them. Filters are copied anyway. A matmul's copy must outlast a call, or a turn of a loop.
 */
export function storeWeightsInPanels(graph: Graph, target: Target): Graph {
  const matmuls = matmulsToCopy(graph, steadyInputs(graph), target);
  return inPanels(graph, matmuls.length < leastMatmuls ? [] : matmuls, target);
}

function inPanels(graph: Graph, matmuls: readonly Node[], target: Target): Graph {
  const chosen = new Set(matmuls);
  return rewrite(graph, (b, node, inputs) => {
    if (node.op === 'loop') {
      const [body] = node.regions;
      const inner = matmulsToCopy(body, body.inputs.slice(0, node.attrs.consts), target);
      return b.copy(node, inputs, [inPanels(body, inner, target)]);
    }
    if (node.op !== 'contract' || !suitsPanels(node)) return undefined;
    const [left, right] = inputs;
    const copy = definedBy(definedBy(right, 'reshape')?.inputs[0] ?? right, 'materialise');
    if (!copy && !chosen.has(node)) return undefined;
    const split = splitIntoPanels(b, b.reshape(copy?.inputs[0] ?? right, right.shape));
    const panels = b.op('materialise', [split], copy?.attrs ?? { keep: true });
    const sums = contractPanels(b, left, panels, node.attrs);
    return b.reshape(b.moveAxis(sums, 0, sums.shape.length - 2), node.outputs[0].shape);
  });
}

function suitsPanels({ inputs: [, right], attrs }: Node<'contract'>): boolean {
  const columns = right.shape.at(-1)!;
  return (
    attrs.batch === 0 && isFixed(columns) && columns >= leastColumns && columns % lineElements === 0
  );
}

function matmulsToCopy(graph: Graph, steady: readonly Value[], { tuning }: Target): Node[] {
  const weights = new Set(
    steady.filter(({ dtype, shape }) => dtype === 'f32' && isFixedShape(shape)),
  );
  const matmuls = graph.nodes.filter((node) => {
    if (node.op !== 'contract' || !suitsPanels(node)) return false;
    const [left, right] = node.inputs;
    const rows = sizeOf(left.shape.slice(0, -node.attrs.depth));
    const mayBeFew = intervalOf(rows).least <= fewRows && !isAtMost(rows, tuning.dotRows);
    return mayBeFew && isFixedShape(right.shape) && weights.has(stridedView(right).base);
  });
  const elements = matmuls.reduce((sum, { inputs }) => sum + sizeOf(inputs[1].shape), 0);
  return elements <= mostCopied ? matmuls : [];
}

/** `[..., columns]` as `[panels, ..., width]`; as one panel, if the columns do not divide. */
export function splitIntoPanels(b: Builder, x: Value): Value {
  const columns = x.shape.at(-1)!;
  const width = divides(lineElements, columns) ? lineElements : columns;
  const split = b.reshape(x, [...x.shape.slice(0, -1), columns / width, width]);
  return b.moveAxis(split, x.shape.length - 1, 0);
}

/** The contraction with each panel, along a new first axis. */
export function contractPanels(
  b: Builder,
  left: Value,
  panels: Value,
  { batch, depth }: { readonly batch: number; readonly depth: number },
): Value {
  const axes = range(1, left.shape.length + 1);
  const repeated = b.broadcast(left, [panels.shape[0], ...left.shape], axes);
  return b.op('contract', [repeated, panels], { batch: batch + 1, depth });
}
