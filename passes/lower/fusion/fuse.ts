import { Builder } from '../../../ir/builder.ts';
import type { Alias, Graph, Node, Value } from '../../../ir/graph.ts';
import { inputAxesOf, standInsOf } from '../../../ir/named.ts';
import { typical } from '../../../ir/sizes/axes.ts';
import { stridedView } from '../../../ir/strided.ts';
import type { Target } from '../../../ir/target.ts';
import { isKind } from '../../../ir/traits.ts';
import { sameType, sizeInBytes, sizeOf } from '../../../ir/types.ts';
import { finish, type Work } from '../../work.ts';
import { buffersFor } from '../limits.ts';
import { Dependencies } from './dependencies.ts';
import { type Group, overwrites, type Updates, updatesInPlace } from './group.ts';
import { growGroups } from './grow.ts';
import { type MergeContext, mergeGroups } from './merge.ts';
import { orderGroups } from './order.ts';

/** Rewrites a lowered graph as `fused` nodes, one a kernel, in the order that they should run. */
export function fuse(graph: Graph, target: Target): Work<Graph> {
  const lengths = inputAxesOf(graph).map(({ name }) => name);
  return fuseBlock(graph, graph.aliases, { maxBuffers: buffersFor(graph, target), lengths });
}

/** Overwriting a smaller array saves little, and leaves the memory plan less freedom. */
const leastReused = 2 ** 24;

interface Settings {
  readonly maxBuffers: number;
  readonly lengths: readonly string[];
}

/** A loop's carries are state too: each is replaced by its next value. */
function carriedState(node: Node): Alias[] {
  if (node.op !== 'loop') return [];
  return node.outputs.map((_, output) => ({ output, input: node.attrs.consts + output }));
}

function updatesOf({ inputs, nodes, outputs }: Graph, state: readonly Alias[]): Updates {
  const updates = new Map(state.map(({ output, input }) => [outputs[output], inputs[input]]));
  const adjoined = nodes.filter(({ op }) => op === 'adjoin');
  for (const node of nodes.filter(({ op }) => op === 'separate')) {
    const olds = node.outputs.map((part) => updates.get(part));
    const old = adjoined.find(
      (each) =>
        sameType(each.outputs[0], node.inputs[0]) && olds.every((x, i) => x === each.inputs[i]),
    );
    if (old) updates.set(node.inputs[0], old.outputs[0]);
  }
  return updates;
}

function* fuseBlock(graph: Graph, state: readonly Alias[], settings: Settings): Work<Graph> {
  const { maxBuffers, lengths } = settings;
  const groups = yield* growGroups(graph, maxBuffers);
  const context: MergeContext = {
    dependencies: new Dependencies(groups),
    outputs: new Set(graph.outputs),
    updates: updatesOf(graph, state),
    maxBuffers,
  };
  yield* mergeGroups(context);

  const b = new Builder();
  const values = new Map(graph.inputs.map((input) => [input, b.input(input, input.name)]));
  const lookUp = (value: Value): Value => values.get(value)!;
  const emitted = new Set<Group>();
  /** Large results of kernels, which a last reader may overwrite. */
  const large = new Set<Value>();
  const isSpent = (value: Value): boolean =>
    large.has(value) &&
    [...context.dependencies.readersOf(value)].every((reader) => emitted.has(reader));
  for (const group of orderGroups(context)) {
    yield;
    emitted.add(group);
    const nodes = inOrderOfNeed(group);
    const last = group.roots[0].node!;
    b.origin = (group.contraction ?? last).origin;
    let [results, made]: (readonly Value[])[] = [last.outputs, last.inputs.map(lookUp)];
    if (group.kind !== 'opaque') {
      const kernel = extractKernel(group, nodes, context, isSpent);
      results = kernel.results;
      for (const result of results)
        if (!context.outputs.has(result) && typical(sizeInBytes(result)) >= leastReused)
          large.add(result);
      const isNamed = lengths.length > 0 && nodes.some((node) => standInsOf(node).size > 0);
      const attrs = { tied: kernel.tied, ...(isNamed && { lengths }) };
      made = b.emit('fused', kernel.operands.map(lookUp), attrs, [kernel.body]);
    } else if (!isKind(last, 'fence') || last.op === 'blank') {
      // A fence's work is done once the order is fixed.
      made = b.copy(
        last,
        made,
        last.regions.map((region) => finish(fuseBlock(region, carriedState(last), settings))),
      );
    } else for (const passed of last.inputs) large.delete(passed);
    results.forEach((result, i) => values.set(result, made[i]));
  }
  return b.finish(graph.outputs.map(lookUp), graph.aliases);
}

/**
 * Each node after its operands, as the roots ask for them. The graph's own order would tell like
 * layers apart by which of them made a shared constant first, and each would be compiled.
 */
function inOrderOfNeed({ nodes, roots }: Group): Node[] {
  const ordered = new Set<Node>();
  const visit = ({ node }: Value): void => {
    if (!node || !nodes.has(node) || ordered.has(node)) return;
    node.inputs.forEach(visit);
    ordered.add(node);
  };
  roots.forEach(visit);
  return [...ordered];
}

interface Extracted {
  readonly body: Graph;
  readonly operands: readonly Value[];
  readonly results: readonly Value[];
  readonly tied: readonly [number, number][];
}

function extractKernel(
  group: Group,
  nodes: readonly Node[],
  context: MergeContext,
  isSpent: (value: Value) => boolean,
): Extracted {
  const b = new Builder();
  const operands: Value[] = [];
  const inner = new Map<Value, Value>();
  const newOperand = (value: Value): Value => {
    operands.push(value);
    return b.input(value);
  };
  const lookUp = (value: Value): Value => {
    if (!inner.has(value)) inner.set(value, newOperand(value));
    return inner.get(value)!;
  };

  // A contraction loads what it does not decode, even if the epilogue would compute that for itself.
  const multiplied = new Set(
    nodes.flatMap(({ op, inputs }) =>
      op === 'contract'
        ? inputs.map((input) => stridedView(input).base).filter((base) => group.reads.has(base))
        : [],
    ),
  );
  const changed = new Map<Value, number>();
  for (const node of nodes) {
    b.origin = node.origin;
    // The operand that is changed in place gets a buffer of its own, even if it is also read.
    const inputs = node.inputs.map((input, i) => {
      if (i > 0 || !updatesInPlace(node)) return lookUp(input);
      changed.set(node.outputs[0], operands.length);
      return newOperand(input);
    });
    const copies = b.copy(node, inputs);
    if (!multiplied.has(node.outputs[0]))
      copies.forEach((copy, i) => inner.set(node.outputs[i], copy));
  }

  const isNeeded = (root: Value): boolean =>
    group.kind === 'alone' ||
    context.outputs.has(root) ||
    context.dependencies.readersOf(root).size > 0;
  const results = group.roots.filter(isNeeded);
  const tied: [number, number][] = [];
  for (const [position, result] of results.entries()) {
    const old = context.updates.get(result);
    if (changed.has(result)) tied.push([position, changed.get(result)!]);
    else if (old && overwrites(group, result, group.reads.get(old) ?? []))
      tied.push([position, operands.indexOf(old)]);
  }
  const whole = results.find(
    (result) => sizeOf(result.shape) === group.size && !context.outputs.has(result),
  );
  if (whole && tied.length === 0) {
    const spent = operands.findIndex(
      (operand) =>
        isSpent(operand) &&
        sameType(operand, whole) &&
        overwrites(group, whole, group.reads.get(operand) ?? []),
    );
    if (spent >= 0) tied.push([results.indexOf(whole), spent]);
  }
  return { body: b.finish(results.map(lookUp)), operands, results, tied };
}
