import { Builder } from './builder.ts';
import type { Graph, Node } from './graph.ts';
import { inferTypes } from './infer.ts';
import { checkShape } from './inference/checks.ts';
import type { Attrs, Op } from './ops.ts';
import { axesIn, sizeAt } from './sizes/axes.ts';
import { demandsOf } from './sizes/demands.ts';
import type { Condition, Lengths, NamedAxis } from './sizes/formula.ts';
import { axisSize, isFixed, isStandIn, type Size } from './sizes/polynomial.ts';
import type { TensorType } from './types.ts';

/** Every size in a node or its regions that depends on a named axis. */
export function standInsOf(node: Node, found = new Set<Size>()): Set<Size> {
  const note = (size: Size): Size => (found.add(size), size);
  for (const { shape } of [...node.inputs, ...node.outputs]) mapStandIns(shape, note);
  if (node.op !== 'constant') mapStandIns(node.attrs, note);
  for (const region of node.regions) for (const inner of region.nodes) standInsOf(inner, found);
  return found;
}

/** The named axes of a graph, in the order that it first mentions them. */
export function namedAxesOf(graph: Graph): NamedAxis[] {
  const found = new Set(graph.inputs.flatMap(({ shape }) => shape.filter((n) => !isFixed(n))));
  for (const node of graph.nodes) standInsOf(node, found);
  return axesIn([...found]);
}

/** A call learns each length from an input, so a graph can use no other. */
export function axisFault(graph: Graph): string | undefined {
  const given = new Set(graph.inputs.flatMap(({ shape }) => shape));
  const axes = namedAxesOf(graph);
  const stray = axes.find((axis) => !given.has(axisSize(axis)));
  if (stray) return `the axis ${axisSize(stray)} is not the length of any input's axis.`;
  const twice = axes.find((axis) =>
    axes.some((other) => other !== axis && other.name === axis.name),
  );
  return twice && `the axis ${axisSize(twice)} has two sets of bounds.`;
}

/** The axes whose lengths a call gives. A valid graph has no others. */
export function inputAxesOf({ inputs }: Graph): NamedAxis[] {
  return axesIn(inputs.flatMap(({ shape }) => shape));
}

/** What the lengths must satisfy for every op to be valid. */
export function conditionsOf(graph: Graph): Condition<Size>[] {
  const check = ({ nodes }: Graph): void => {
    for (const { op, inputs, attrs, regions } of nodes) {
      regions.forEach(check);
      inferTypes(op, inputs, attrs, regions);
    }
  };
  return demandsOf(() => {
    for (const { shape } of graph.inputs) checkShape(shape);
    check(graph);
  });
}

/** The same graph, with another size in the place of each stand-in. */
export function withSizes(graph: Graph, replace: (size: Size) => Size): Graph {
  const b = new Builder();
  const inputs = graph.inputs.map(({ dtype, shape, name }) =>
    b.input({ dtype, shape: mapStandIns(shape, replace) }, name),
  );
  const outputs = b.inline(graph, inputs, (node, operands) => {
    const attrs: Attrs[Op] = mapStandIns(node.attrs, replace);
    const regions = node.regions.map((region) => withSizes(region, replace));
    return b.emit(node.op, operands, attrs, regions);
  });
  return b.finish(outputs, graph.aliases);
}

/** The graph of fixed shapes that this one is at these lengths. */
export function atLengths(graph: Graph, lengths: Lengths): Graph {
  return withSizes(graph, (size) => sizeAt(size, lengths));
}

export function typeAt({ dtype, shape }: TensorType, lengths: Lengths): TensorType {
  return { dtype, shape: shape.map((length) => sizeAt(length, lengths)) };
}

/** Plain data, with `replace` applied to each stand-in within it. */
export function mapStandIns<T>(data: T, replace: (size: Size) => unknown): T {
  if (typeof data !== 'object' || data === null || ArrayBuffer.isView(data)) return data;
  if (Array.isArray(data)) return data.map((item) => mapStandIns(item, replace)) as T;
  if (isStandIn(data)) return replace(data) as T;
  const entries = Object.entries(data).map(([key, item]) => [key, mapStandIns(item, replace)]);
  return Object.fromEntries(entries) as T;
}
