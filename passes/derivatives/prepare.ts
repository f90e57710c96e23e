import { definedBy, type Graph, type NodeOf, usersOf } from '../../ir/graph.ts';
import { range } from '../../ir/shapes.ts';
import { total } from '../../ir/sizes/arithmetic.ts';
import { isBelow } from '../../ir/sizes/order.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { recogniseAttention } from '../attention.ts';
import { emitHoisted } from '../hoist.ts';
import { rewrite } from '../rewrite.ts';
import { prune } from '../subgraph.ts';
import { Activity, type Differentiation } from './activity.ts';

const unchanged = (region: Graph): Graph => region;

/** An equal graph that is cheaper to differentiate, with no composite in the derivative's way. */
export function prepare(graph: Graph, choice: Differentiation): Graph {
  return poolBeforeRelu(expand(recogniseAttention(graph), choice));
}

function expand(graph: Graph, choice: Differentiation): Graph {
  if (!graph.nodes.some(({ op }) => op === 'composite' || op === 'scan')) return graph;
  const activity = new Activity(graph, choice);
  return rewrite(
    graph,
    (b, node, inputs) => {
      if (node.op !== 'composite' && node.op !== 'scan') return undefined;
      if (!activity.passesThrough(node)) return undefined;
      const body = expand(node.regions[0], activity.at(node));
      // What is hoisted from a scan is saved once for the backward pass, not once a step.
      return node.op === 'scan' ? emitHoisted(b, node, inputs, body) : b.inline(body, inputs);
    },
    unchanged,
  );
}

/** With relu after the pool, the backward pass reads only pooled values. */
function poolBeforeRelu(graph: Graph): Graph {
  if (!graph.nodes.some(({ op }) => op === 'maxPool')) return graph;
  const users = usersOf(graph);
  const swapped = rewrite(
    graph,
    (b, node, [x]) => {
      const relu = node.op === 'maxPool' ? definedBy(x, 'relu') : undefined;
      if (node.op !== 'maxPool' || !relu || users.get(node.inputs[0])!.length > 1) return undefined;
      if (!everyWindowMeetsInput(node)) return undefined;
      const [pooled] = b.copy(node, relu.inputs);
      b.origin = relu.origin;
      return b.map('relu', pooled);
    },
    unchanged,
  );
  return prune(swapped);
}

/** A window of nothing but padding gives -Infinity, which a later relu would change. */
function everyWindowMeetsInput({ inputs: [x], outputs: [y], attrs }: NodeOf<'maxPool'>): boolean {
  return attrs.axes.every((axis, i) => {
    if (![x.shape[axis], attrs.window[i], attrs.stride[i], ...attrs.pad[i]].every(isFixed)) {
      const isThin = attrs.pad[i].every((margin) => isBelow(margin, attrs.window[i]));
      return (
        isThin &&
        attrs.dilation[i] === 1 &&
        (isBelow(0, x.shape[axis]) || total(attrs.pad[i]) === 0)
      );
    }
    const taps = range(0, attrs.window[i]).map((tap) => tap * attrs.dilation[i] - attrs.pad[i][0]);
    return range(0, y.shape[axis]).every((position) => {
      const start = position * attrs.stride[i];
      return taps.some((tap) => start + tap >= 0 && start + tap < x.shape[axis]);
    });
  });
}
