import { Builder } from '../../../ir/builder.ts';
import { elementBytes } from '../../../ir/dtypes.ts';
import type { Graph, Value } from '../../../ir/graph.ts';
import type { Target } from '../../../ir/target.ts';
import { adjoinedStarts } from '../../../ir/tiling.ts';
import { sizeOf } from '../../../ir/types.ts';
import { eliminateCommon } from '../../common.ts';
import { eliminateDead } from '../../dead.ts';
import { maxKernelNodes } from '../limits.ts';
import { behind, findUpdates, isScalar, type Update } from './find.ts';

/** A larger weight fills a GPU by itself, and its update is better off in its gradient's kernel. */
const smallWeight = 2 ** 16;
/** Gradients wait for the joined kernel, so this bounds the memory that joining costs. */
const mostJoined = 2 ** 22;
const fewestJoined = 4;

/**
 * Updates of small weights that differ only in size become one, over arrays that hold all of those
 * weights end to end. The memory plan keeps them so, and nothing is copied.
 */
export function joinUpdates(graph: Graph, target: Target): Graph {
  const most = Math.min(mostJoined, target.maxBindingBytes / 4);
  const updates = findUpdates(graph, smallWeight).filter(
    ({ nodes }) => nodes.length <= maxKernelNodes,
  );
  const batches = batchesOf(updates, most, target.alignment);
  if (batches.length === 0) return graph;
  const joiner = new Joiner(graph, target.alignment);
  for (const batch of batches) joiner.adjoinState(batch);
  // Counters go last, as the other updates read their old values.
  for (const batch of batches.toSorted((x, y) => y[0].size - x[0].size)) joiner.join(batch);
  return eliminateDead(eliminateCommon(joiner.finish()));
}

function batchesOf(updates: readonly Update[], most: number, alignment: number): Update[][] {
  const batches: Update[][] = [];
  const open = new Map<string, { readonly batch: Update[]; size: number }>();
  for (const update of updates) {
    const size = update.size + alignment;
    if ((open.get(update.form)?.size ?? Infinity) + size > most) {
      batches.push([]);
      open.set(update.form, { batch: batches.at(-1)!, size: 0 });
    }
    const last = open.get(update.form)!;
    last.batch.push(update);
    last.size += size;
  }
  return batches.filter(({ length }) => length >= fewestJoined);
}

/** Appends joined updates to a graph, which leaves the separate ones dead. */
class Joiner {
  private readonly graph: Graph;
  private readonly alignment: number;
  private readonly b = new Builder();
  private readonly outputs: Value[];
  /** Where each scalar of state lies among others. */
  private readonly places = new Map<Value, readonly [whole: Value, start: number]>();

  constructor(graph: Graph, alignment: number) {
    this.graph = graph;
    this.alignment = alignment;
    this.outputs = [...graph.outputs];
  }

  adjoinState(batch: readonly Update[]): void {
    if (batch.some(({ size }) => size > 1)) return;
    const { inputs, aliases } = this.graph;
    const olds = new Map(aliases.map(({ output, input }) => [output, inputs[input]]));
    for (const i of batch[0].results.keys()) {
      const scalars = batch.map(({ results }) => olds.get(results[i][0])!);
      this.adjoinScalars(scalars, this.unitOf(batch));
    }
  }

  join(batch: readonly Update[]): void {
    const { b } = this;
    const [model] = batch;
    const unit = this.unitOf(batch);
    const starts = adjoinedStarts(
      batch.map(({ size }) => [size]),
      unit,
    );
    const shape = [starts.at(-1)!];
    const joined = new Map<Value, Value>();
    const lookUp = (operand: Value): Value => {
      const value = behind(operand);
      const { node, dtype } = value;
      return node?.op === 'full' ? b.full({ dtype, shape }, node.attrs.value) : joined.get(value)!;
    };
    for (const [i, leaf] of model.leaves.entries()) {
      const all = batch.map(({ leaves }) => leaves[i]);
      if (isScalar(leaf) && all.every((each) => each === leaf))
        joined.set(leaf, b.broadcast(b.reshape(this.stored(leaf), []), shape, []));
      else if (all.every((each, at) => sizeOf(each.shape) === batch[at].size))
        joined.set(leaf, b.op('adjoin', all, { unit }));
      else joined.set(leaf, this.spread(all, starts, unit));
    }
    for (const node of model.nodes)
      joined.set(node.outputs[0], b.op(node.op, node.inputs.map(lookUp), node.attrs));
    for (const [i, [, value]] of model.results.entries()) {
      const positions = batch.map(({ results }) => results[i][0]);
      const shapes = positions.map((output) => this.outputs[output].shape);
      b.emit('separate', [lookUp(value)], { unit, shapes }).forEach(
        (part, at) => (this.outputs[positions[at]] = part),
      );
    }
  }

  finish(): Graph {
    const { graph, outputs } = this;
    return { ...graph, nodes: [...graph.nodes, ...this.b.finish([]).nodes], outputs };
  }

  /** Computing the new step count again would keep the old one from being overwritten. */
  private stored(scalar: Value): Value {
    const isOutput = scalar.node && this.graph.outputs.includes(scalar);
    return isOutput ? this.b.op('materialise', [scalar], { keep: false }) : scalar;
  }

  /** The elements that keep the next array aligned, in the narrowest dtype. */
  private unitOf([{ leaves, results }]: readonly Update[]): number {
    const stored = [...leaves, ...results.map(([, value]) => value)];
    return this.alignment / Math.min(...stored.map(({ dtype }) => elementBytes(dtype)));
  }

  private adjoinScalars(scalars: readonly Value[], unit: number): void {
    const whole = this.b.op('adjoin', scalars, { unit });
    scalars.forEach((scalar, i) => this.places.set(scalar, [whole, i * unit]));
  }

  /** Each update's own scalar, such as its step count, at each of its elements. */
  private spread(scalars: readonly Value[], starts: readonly number[], unit: number): Value {
    const { b, places } = this;
    const wholeOf = (scalar: Value): Value | undefined => places.get(scalar)?.[0];
    if (!scalars.every((scalar) => wholeOf(scalar) && wholeOf(scalar) === wholeOf(scalars[0])))
      this.adjoinScalars([...new Set(scalars)], this.alignment / elementBytes(scalars[0].dtype));
    const data = new Int32Array(starts.at(-1)! / unit);
    scalars.forEach((scalar, i) =>
      data.fill(places.get(scalar)![1], starts[i] / unit, starts[i + 1] / unit),
    );
    const table = b.op('constant', [], { data, dtype: 'i32', shape: [data.length] });
    const indices = b.reshape(b.broadcast(table, [data.length, unit], [0]), [starts.at(-1)!]);
    return b.op('gather', [wholeOf(scalars[0])!, indices], { axis: 0, batch: 0 });
  }
}
