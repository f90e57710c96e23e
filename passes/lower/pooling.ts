import type { Builder } from '../../ir/builder.ts';
import { isElementwise } from '../../ir/elementwise.ts';
import {
  definedBy,
  type Graph,
  type Node,
  type NodeOf,
  usersOf,
  type Value,
} from '../../ir/graph.ts';
import type { Attrs } from '../../ir/ops.ts';
import { range } from '../../ir/shapes.ts';
import { isAtMost } from '../../ir/sizes/order.ts';
import { reduceIdentity } from '../../ir/tiling.ts';
import { isFixedShape, sameShape, sizeOf } from '../../ir/types.ts';
import { rewrite } from '../rewrite.ts';
import { maxPooledRows } from './limits.ts';

/** Elementwise ops to look through for a contraction; enough for a bias, a norm and an activation. */
const maxEpilogueDepth = 24;

export function expandMaxPool(graph: Graph): Graph {
  return rewrite(graph, (b, node, [x]) => {
    if (node.op !== 'maxPool') return undefined;
    const { pad, ...sliding } = node.attrs;
    const padded = b.pad(x, sliding.axes, pad, reduceIdentity('max', x.dtype));
    const windows = b.op('windows', [padded], sliding);
    return b.reduce('max', windows, range(x.shape.length, windows.shape.length));
  });
}

/**
 * Where windows that do not overlap are all that reads a contraction, reorders its rows so that each
 * window's are neighbours. They then share a register tile, and only pooled values reach memory.
 */
export function poolInsideContractions(graph: Graph): Graph {
  const users = usersOf(graph);
  const outputs = new Set(graph.outputs);
  const chains = new Map<Node, Set<Value> | undefined>();
  const renamed = new Map<Value, Value>();
  const regrouped = new Map<Node, Value>();

  const chainUnder = (pool: NodeOf<'windows'>): Set<Value> | undefined => {
    const [x] = pool.inputs;
    const { window, stride, dilation } = pool.attrs;
    const windowAxes = range(x.shape.length, x.shape.length + window.length);
    const isPooling = (user: Node): boolean =>
      (user.op === 'reduce' || user.op === 'argReduce') && sameShape(user.attrs.axes, windowAxes);
    const apart = window.every((length, i) => isAtMost(length, stride[i]) && dilation[i] === 1);
    if (!apart || !isFixedShape(window) || sizeOf(window) > maxPooledRows) return undefined;
    if (outputs.has(pool.outputs[0]) || !users.get(pool.outputs[0])!.every(isPooling))
      return undefined;
    const chain = epilogueChain(x, pool.attrs);
    const isPrivate = (value: Value): boolean =>
      !outputs.has(value) &&
      users.get(value)!.every((user) => user === pool || chain.has(user.outputs[0]));
    return chain.size > 0 && [...chain].every(isPrivate) ? chain : undefined;
  };

  return rewrite(
    graph,
    (b, node, inputs) => {
      node.inputs.forEach((input, i) => renamed.set(input, inputs[i]));
      if (node.op !== 'reduce' && node.op !== 'argReduce') return undefined;
      const pool = definedBy(node.inputs[0], 'windows');
      if (!pool) return undefined;
      if (!chains.has(pool)) chains.set(pool, chainUnder(pool));
      const chain = chains.get(pool);
      if (!chain) return undefined;
      if (!regrouped.has(pool)) regrouped.set(pool, regroup(b, pool, chain, renamed));
      const axes = node.attrs.axes.map((axis) => axis - 1);
      return b.op(node.op, [regrouped.get(pool)!], { ...node.attrs, axes });
    },
    poolInsideContractions,
  );
}

/** The values on elementwise paths from a contraction, whose rows `pool` slides over, to `x`. */
function epilogueChain(x: Value, pool: Attrs['windows']): Set<Value> {
  const leads = new Map<Value, boolean>();
  const visit = (value: Value, depth: number): boolean => {
    const { node } = value;
    if (!node || depth > maxEpilogueDepth) return false;
    if (!leads.has(value)) {
      const isRow = (axis: number, batch: number): boolean =>
        axis >= batch && axis < x.shape.length - 1;
      const isMap = isElementwise(node.op) || node.op === 'select' || node.op === 'cast';
      leads.set(
        value,
        node.op === 'contract'
          ? pool.axes.every((axis) => isRow(axis, node.attrs.batch))
          : isMap && node.inputs.map((input) => visit(input, depth + 1)).includes(true),
      );
    }
    return leads.get(value)!;
  };
  visit(x, 0);
  return new Set([...leads.keys()].filter((value) => leads.get(value)));
}

/** Computes the pool's operand again as `[...batch, ...positions, ...window, columns]`. */
function regroup(
  b: Builder,
  pool: NodeOf<'windows'>,
  chain: Set<Value>,
  renamed: Map<Value, Value>,
): Value {
  const rows = pool.inputs[0].shape.length - 1;
  const windowed = (x: Value): Value => {
    const windows = b.op('windows', [x], pool.attrs);
    const [rank, total] = [x.shape.length, windows.shape.length];
    return b.transpose(windows, [...range(0, rows), ...range(rank, total), ...range(rows, rank)]);
  };
  const done = new Map<Value, Value>();
  const visit = (value: Value): Value => {
    if (!chain.has(value)) return windowed(renamed.get(value)!);
    if (!done.has(value)) {
      const node = value.node!;
      const [left, right] = node.inputs.map((input) => renamed.get(input)!);
      const operands = node.op === 'contract' ? [windowed(left), right] : node.inputs.map(visit);
      b.origin = node.origin;
      done.set(value, b.copy(node, operands)[0]);
    }
    return done.get(value)!;
  };
  const { origin } = b;
  const result = visit(pool.inputs[0]);
  b.origin = origin;
  return result;
}
