import { describe } from '../../ir/describe.ts';
import { ShapeError, TraceError } from '../../ir/errors.ts';
import { omit, range } from '../../ir/shapes.ts';
import { formatType } from '../../ir/types.ts';
import { batchGraph } from '../../passes/batch.ts';
import { type Cell, isRandomState } from '../cell.ts';
import { locate } from '../errors.ts';
import { checkOptions, resolveAxis } from '../ops/arguments.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { apply } from '../tracing/apply.ts';
import { flattenTiedIf, type FlatTree } from '../trees/flatten.ts';
import { checkFunction, recordCall, standInFor } from './call.ts';

/** An axis, null for a tensor that all share, or a tree of these that mirrors the top of the arguments. */
export type InAxes = number | null | readonly InAxes[] | { readonly [key: string]: InAxes };

export interface VmapOptions {
  /** For all arguments, or a list with an entry for each. 0 unless given. */
  readonly inAxes?: InAxes;
  /** Where the batch goes in each result. 0 unless given. */
  readonly outAxes?: number;
}

interface MappedLeaf {
  readonly argument: number;
  readonly leaf: number;
  readonly cell: Cell;
  readonly axis: number;
}

/** `f` applied to each slice of its arguments along an axis, as one batched computation. */
export function vmap<Args extends unknown[] = Tensor[], R = Tensor>(
  f: (...args: Args) => R,
  options: VmapOptions = {},
): (...args: Args) => R {
  checkFunction('vmap', f);
  checkOptions('vmap', options, ['inAxes', 'outAxes']);
  const { inAxes = 0, outAxes = 0 } = options;
  return (...args) => {
    const trees = args.map((arg, i) =>
      flattenTiedIf(arg, (path, first) => axisAt(inAxes, i, path) === axisAt(inAxes, i, first)),
    );
    const mapped = mappedLeaves(trees, inAxes);
    const size = batchSize(mapped);
    const standIns = mapped.map(({ cell, axis }) => standInFor(cell, omit(cell.shape, [axis])));
    const call = recordCall([...standIns, { dtype: 'u32', shape: [] }], (slices, trace) => {
      trace.lane = slices[mapped.length].cell;
      const leaves = trees.map((tree): Tensor[] => [...tree.leaves]);
      mapped.forEach(({ argument, leaf }, i) => (leaves[argument][leaf] = slices[i]));
      const isMapped = (argument: number): boolean => mapped.some((m) => m.argument === argument);
      return f(
        ...(trees.map((tree, i) => (isMapped(i) ? tree.rebuild(leaves[i]) : args[i])) as Args),
      );
    });

    // The lane is an input of the graph but not an operand, so later positions differ by one.
    const aliases = call.aliases.map(({ input, output }) => ({
      input: input < mapped.length ? input : input - 1,
      output,
    }));
    const count = call.result.leaves.length;
    const assigned = aliases.map(({ input }): MappedLeaf | undefined => mapped[input]);
    const { graph, batched } = batchGraph(
      call.graph,
      size,
      call.graph.inputs.map((_, i) => i <= mapped.length),
      [...range(0, count).map(() => true), ...assigned.map(Boolean)],
    );
    const diverges = (output: number): boolean => !assigned[output - count] && batched[output];
    for (const { input } of aliases.filter(({ output }) => diverges(output))) {
      const cell = call.captured[input - mapped.length];
      if (!isRandomState(cell) || cell.shape.length > 0) throw sharedAssignment(cell);
    }
    const cells = apply(
      'vmap',
      [...mapped.map(({ cell }) => cell), ...call.captured],
      (b, values) => {
        const slices = mapped.map(({ axis }, i) => b.moveAxis(values[i], axis, 0));
        const lanes = b.cast(b.iota([size], 0), 'u32');
        return b.inline(graph, [...slices, lanes, ...values.slice(mapped.length)]).map((y, i) => {
          if (i < count) return b.moveAxis(y, 0, resolveAxis(y, outAxes));
          // Members that took different branches drew different amounts. None may draw those again.
          if (diverges(i)) return b.reduce('max', y, [0]);
          const axis = assigned[i - count]?.axis;
          return axis === undefined ? y : b.moveAxis(y, 0, axis);
        });
      },
      { aliases, checksFinite: call.checksFinite },
    );
    return call.wrap(cells);
  };
}

function axisAt(inAxes: InAxes, argument: number, path: string): InAxes {
  return (path ? path.split('.') : []).reduce<InAxes>(
    (axes, step) =>
      typeof axes === 'object' && axes ? (axes as Record<string, InAxes>)[step] : axes,
    Array.isArray(inAxes) ? inAxes[argument] : inAxes,
  );
}

function mappedLeaves(trees: readonly FlatTree<unknown>[], inAxes: InAxes): MappedLeaf[] {
  if (Array.isArray(inAxes) && inAxes.length !== trees.length) {
    throw new TypeError(`vmap: inAxes has ${inAxes.length} entries for ${trees.length} arguments.`);
  }
  return trees.flatMap((tree, argument) =>
    tree.cells.flatMap((cell, leaf) => {
      const path = tree.paths[leaf];
      const axis = axisAt(inAxes, argument, path);
      if (axis === null) return [];
      const rank = cell.shape.length;
      if (typeof axis === 'number' && Number.isInteger(axis) && axis >= -rank && axis < rank) {
        return [{ argument, leaf, cell, axis: resolveAxis(cell, axis) }];
      }
      const place = path ? `${argument}.${path}` : argument;
      const problem = `argument ${place}, ${formatType(cell)}, has no axis ${describe(axis)}`;
      throw locate(
        new ShapeError(`vmap: ${problem}. In inAxes, null leaves an argument unmapped.`),
      );
    }),
  );
}

function batchSize(mapped: readonly MappedLeaf[]): number {
  const sizes = new Set(mapped.map(({ cell, axis }) => cell.shape[axis]));
  if (sizes.size === 1) return [...sizes][0];
  const found = mapped.map(({ cell, axis }) => `axis ${axis} of ${formatType(cell)}`).join(', ');
  const problem = found ? `the mapped axes differ in length: ${found}` : 'no tensor is mapped';
  throw locate(new ShapeError(`vmap: ${problem}.`));
}

function sharedAssignment(cell: Cell): TraceError {
  return locate(
    new TraceError(
      `vmap: each member of the batch assigns its own value to one ${formatType(cell)} tensor. ` +
        'Return the values instead, or map over that tensor too. BatchNorm does this while ' +
        'training: use testMode, or GroupNorm.',
    ),
  );
}
