import { type Graph, type Node, usersOf, type Value } from '../../../ir/graph.ts';
import { isFixed } from '../../../ir/sizes/polynomial.ts';
import { stridedView } from '../../../ir/strided.ts';
import { foldOverlaps, runsOf } from '../../../ir/tiling.ts';
import { isKind } from '../../../ir/traits.ts';
import { sizeOf } from '../../../ir/types.ts';
import { isDecoder } from '../../decoders.ts';
import type { Work } from '../../work.ts';
import { bytesBehind, isDecoded } from '../decoding.ts';
import { maxKernelNodes } from '../limits.ts';
import { addRead, type Group, type Read, updatesInPlace } from './group.ts';
import { Path } from './path.ts';
import { findRecomputed } from './recompute.ts';
import { findComputedEarly } from './slopes.ts';

/** A fold that adds up more windows than this is a loop, and stays out of other loops. */
const maxFusedOverlap = 16;

/** The nodes and loads that a node brings into a group. */
interface Growth {
  readonly nodes: Node[];
  readonly reads: [Value, Read][];
}

/**
 * The first half of fusion. Walking backwards, a value that one group needs once is computed inside
 * that group; any other starts a group of its own. Returns the groups in topological order.
 */
export function* growGroups(graph: Graph, maxBuffers: number): Work<Group[]> {
  const stored = mustBeStored(graph);
  const decoding = decodingValues(graph, stored);
  const reordered = reorderedContractions(graph, stored);
  const recomputed = findRecomputed(graph, new Set([...stored, ...reordered]));
  for (const value of reordered) recomputed.delete(value);
  for (const value of findComputedEarly(graph, recomputed)) stored.add(value);
  for (const value of decoding) recomputed.add(value);
  const readers = new Map<Value, Set<Group>>();
  const same = new Path('same');
  const groups: Group[] = [];

  const growthOf = (node: Node, read: Read, growth: Growth = { nodes: [], reads: [] }): Growth => {
    growth.nodes.push(node);
    for (const [i, input] of node.inputs.entries()) {
      const next = { path: read.path.through(node, i), domain: read.domain };
      if (node.op === 'contract') {
        const { base, views } = stridedView(input);
        growth.nodes.push(...views);
        if (decoding.has(base)) growthOf(base.node!, next, growth);
        else growth.reads.push([base, next]);
      } else if (
        reordered.has(node.outputs[0]) ||
        (recomputed.has(input) && !needsInMemory(node, i))
      ) {
        growthOf(input.node!, next, growth);
      } else {
        growth.reads.push([input, next]);
      }
    }
    return growth;
  };

  const grow = (group: Group, growth: Growth): void => {
    for (const node of growth.nodes) group.nodes.add(node);
    for (const [value, read] of growth.reads) {
      addRead(group.reads, value, read);
      readers.set(value, (readers.get(value) ?? new Set()).add(group));
    }
  };

  const joinsReader = (node: Node): boolean => {
    const [value] = node.outputs;
    const isByElement = isKind(node, 'generated', 'view', 'pointwise', 'indexed');
    if (!isByElement || reordered.has(value) || stored.has(value)) return false;
    if (readers.get(value)!.size > 1) return false;
    const [group] = readers.get(value)!;
    const [read, ...otherReads] = group.reads.get(value)!;
    if (otherReads.length > 0 || !isWorthInlining(node, read.path, group)) return false;
    const growth = growthOf(node, read);
    const loads = new Set([...group.reads.keys(), ...growth.reads.map(([load]) => load)]).size - 1;
    if (loads + group.roots.length > maxBuffers) return false;
    if (group.nodes.size + growth.nodes.length > maxKernelNodes) return false;
    group.reads.delete(value);
    grow(group, growth);
    return true;
  };

  const startGroup = (node: Node, position: number): void => {
    const group = groupAround(node, position);
    if (reordered.has(node.outputs[0])) group.contraction = node;
    const read = { path: same, domain: group.size };
    let growth = growthOf(node, read);
    const loads = new Set(growth.reads.map(([load]) => load)).size;
    if (group.kind !== 'opaque' && loads + group.roots.length > maxBuffers) {
      for (const input of node.inputs) {
        recomputed.delete(input);
        stored.add(input);
      }
      growth = growthOf(node, read);
    }
    grow(group, growth);
    groups.push(group);
  };

  for (let position = graph.nodes.length - 1; position >= 0; position--) {
    yield;
    const node = graph.nodes[position];
    const isNeeded = node.outputs.some((value) => stored.has(value) || readers.has(value));
    if (isNeeded && !joinsReader(node)) startGroup(node, position);
  }
  return groups.reverse();
}

function isOpaque(node: Node): boolean {
  return isKind(node, 'data', 'fence', 'placing', 'region');
}

function needsInMemory(node: Node, operand: number): boolean {
  return isOpaque(node) || node.op === 'dequantise' || (updatesInPlace(node) && operand === 0);
}

function mustBeStored(graph: Graph): Set<Value> {
  const stored = new Set(graph.outputs);
  for (const node of graph.nodes) {
    for (const [i, input] of node.inputs.entries()) {
      const bytes =
        node.op === 'contract' && i === 0 ? bytesBehind(input, node.inputs[1]) : undefined;
      if (bytes) stored.add(bytes);
      else if (node.op === 'contract' && !(i === 1 && isDecoded(input)))
        stored.add(stridedView(input).base);
      else if (needsInMemory(node, i)) stored.add(input);
    }
  }
  return stored;
}

/** Decoded weights, unless something needs them stored. */
function decodingValues(graph: Graph, stored: ReadonlySet<Value>): Set<Value> {
  const decoded = graph.nodes.filter(isDecoder).map(({ outputs }) => outputs[0]);
  return new Set(decoded.filter((value) => !stored.has(value)));
}

/** Transposes that a contraction does for nothing, by storing its rows in another order. */
function reorderedContractions(graph: Graph, stored: ReadonlySet<Value>): Set<Value> {
  const users = usersOf(graph);
  const isFree = (node: Node): boolean =>
    node.op === 'transpose' &&
    node.attrs.perm.at(-1) === node.attrs.perm.length - 1 &&
    node.inputs[0].node?.op === 'contract' &&
    users.get(node.inputs[0])!.length === 1 &&
    !stored.has(node.inputs[0]);
  return new Set(graph.nodes.filter(isFree).map(({ outputs }) => outputs[0]));
}

function overlapOf(node: Node): number {
  const overlap = node.op === 'fold' ? sizeOf(foldOverlaps(node.inputs[0].shape, node.attrs)) : 1;
  return isFixed(overlap) ? overlap : Infinity;
}

function isWorthInlining(node: Node, path: Path, group: Group): boolean {
  if (path.kind === 'repeated') return false;
  const overlap = overlapOf(node);
  return (
    overlap === 1 || (overlap <= maxFusedOverlap && path.kind === 'same' && group.kind === 'loop')
  );
}

function groupAround(node: Node, position: number): Group {
  const isAlone = isKind(node, 'line', 'routine') || overlapOf(node) > maxFusedOverlap;
  const group: Group = {
    kind: isOpaque(node) ? 'opaque' : isAlone ? 'alone' : 'loop',
    nodes: new Set(),
    roots: [...node.outputs],
    reads: new Map(),
    size: sizeOf(node.outputs[0].shape),
    stages: 0,
    contraction: isKind(node, 'product') ? node : undefined,
    position,
  };
  if (node.op === 'setRow') return { ...group, kind: 'loop', size: sizeOf(node.inputs[2].shape) };
  if (node.op === 'reduce' || node.op === 'argReduce') {
    const { shape } = node.inputs[0];
    return { ...group, size: sizeOf(shape), runs: runsOf(shape, node.attrs.axes), stages: 1 };
  }
  return group;
}
