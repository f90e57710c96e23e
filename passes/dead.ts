import { Builder } from '../ir/builder.ts';
import type { Graph, Node, Value } from '../ir/graph.ts';
import type { Attrs, Op } from '../ir/ops.ts';
import { fixedPoint, keep, scanParts, union, type Mask } from './masks.ts';
import { prune } from './subgraph.ts';

/** What is left of a node: which operands and results, and its attributes and regions for those. */
interface Trimmed {
  readonly node: Node;
  readonly operands: Mask;
  readonly results: Mask;
  readonly attrs: Attrs[Op];
  readonly regions: readonly Graph[];
}

/** Removes what no output needs: nodes, and the unused operands and results of loops and `cond`. */
export function eliminateDead(graph: Graph): Graph {
  if (graph.nodes.every((node) => node.regions.length === 0)) return prune(graph);
  const live = new Set(graph.outputs);
  const kept: Trimmed[] = [];
  for (const node of graph.nodes.toReversed()) {
    const results = node.outputs.map((output) => live.has(output));
    if (!results.includes(true)) continue;
    const trimmed = trim(node, results);
    for (const input of keep(node.inputs, trimmed.operands)) live.add(input);
    kept.push(trimmed);
  }

  const b = new Builder();
  const values = new Map(graph.inputs.map((input) => [input, b.input(input, input.name)]));
  const lookUp = (value: Value): Value => values.get(value)!;
  for (const { node, operands, results, attrs, regions } of kept.reverse()) {
    b.origin = node.origin;
    const outputs = b.emit(node.op, keep(node.inputs, operands).map(lookUp), attrs, regions);
    keep(node.outputs, results).forEach((output, i) => values.set(output, outputs[i]));
  }
  return b.finish(graph.outputs.map(lookUp), graph.aliases);
}

function trim(node: Node, results: Mask): Trimmed {
  if (node.op === 'scan' || node.op === 'loop') return trimLoop(node, results);
  if (node.op === 'cond') {
    const branches = node.regions.map((branch) => withOnly(branch, results));
    const used = union(usedInputs(branches[0]), usedInputs(branches[1]));
    const regions = branches.map((branch) => ({ ...branch, inputs: keep(branch.inputs, used) }));
    return { node, operands: [true, ...used], results, attrs: node.attrs, regions };
  }
  return {
    node,
    operands: node.inputs.map(() => true),
    results: node.outputs.map(() => true),
    attrs: node.attrs,
    regions: node.op === 'fused' ? node.regions : node.regions.map(eliminateDead),
  };
}

function trimLoop(node: Node<'scan' | 'loop'>, needed: Mask): Trimmed {
  const { consts } = node.attrs;
  const carries = node.op === 'scan' ? node.attrs.carries : needed.length;
  const ys = needed.slice(carries);
  let body = node.regions[0];
  const carried = fixedPoint(
    node.attrs.stops ? needed.with(-1, true) : needed.slice(0, carries),
    (flags) => {
      body = withOnly(node.regions[0], [...flags, ...ys]);
      return usedInputs(body).slice(consts);
    },
  );
  const [usedConsts, , usedXs] = scanParts(usedInputs(body), { consts, carries });
  const operands = [...usedConsts, ...carried, ...usedXs];
  const count = (mask: Mask): number => keep(mask, mask).length;
  return {
    node,
    operands,
    results: [...carried, ...ys],
    attrs:
      node.op === 'scan'
        ? { ...node.attrs, consts: count(usedConsts), carries: count(carried) }
        : { ...node.attrs, consts: count(usedConsts) },
    regions: [{ ...body, inputs: keep(body.inputs, operands) }],
  };
}

function withOnly(region: Graph, outputs: Mask): Graph {
  return eliminateDead({ ...region, outputs: keep(region.outputs, outputs) });
}

function usedInputs({ inputs, nodes, outputs }: Graph): boolean[] {
  const used = new Set([...outputs, ...nodes.flatMap((node) => node.inputs)]);
  return inputs.map((input) => used.has(input));
}
