import type { Node, Value } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import { isAtMost } from '../../../ir/sizes/order.ts';
import { keptSize, type Run, runsOf, sameRuns } from '../../../ir/tiling.ts';
import { isFixedShape, sizeOf } from '../../../ir/types.ts';
import type { Work } from '../../work.ts';
import { maxKernelNodes, maxPooledRows, maxReductionStages } from '../limits.ts';
import { byPosition, type Dependencies } from './dependencies.ts';
import { type Group, overwrites, type Read, type Updates } from './group.ts';

/** How many earlier readers of a value a group tries to join. */
const maxSiblings = 4;

type Loop = Pick<Group, 'kind' | 'size' | 'runs' | 'stages' | 'contraction'>;

export interface MergeContext {
  readonly dependencies: Dependencies;
  readonly outputs: ReadonlySet<Value>;
  readonly updates: Updates;
  readonly maxBuffers: number;
}

/**
 * The second half of fusion. Groups that can share a loop become one kernel with several results:
 * first a group with those that feed it, then groups that read the same array in the same way.
 */
export function* mergeGroups(context: MergeContext): Work<void> {
  const { dependencies } = context;
  const join = (x: Group, y: Group, loopOf = sharedLoop): Group | undefined => {
    const [early, late] = [x, y].sort(byPosition);
    const loop = x !== y && loopOf(early, late);
    if (!loop || !fits(early, late, loop, context) || !dependencies.merge(early, late))
      return undefined;
    return Object.assign(late, loop);
  };

  for (const group of [...dependencies.groups]) {
    yield;
    // The nearest producer goes first, as it may be all that stands between the group and another.
    const joinsProducer = (): boolean =>
      dependencies
        .producersOf(group)
        .sort(byPosition)
        .reverse()
        .some((producer) => join(producer, group));
    while (dependencies.groups.has(group) && joinsProducer());
  }

  const joinSiblings = (loopOf: typeof sharedLoop, areSiblings: typeof readAlike): void => {
    const values = new Set([...dependencies.groups].flatMap((group) => [...group.reads.keys()]));
    for (const value of values) {
      const earlier: Group[] = [];
      for (let group of [...dependencies.readersOf(value)].sort(byPosition)) {
        for (const other of earlier.slice(-maxSiblings)) {
          if (!dependencies.groups.has(other) || !areSiblings(other, group, value)) continue;
          group = join(other, group, loopOf) ?? group;
        }
        earlier.push(group);
      }
    }
  };
  joinSiblings(sharedLoop, readAlike);
  yield;
  joinSiblings(loopWithRider, () => true);
}

function readAlike(x: Group, y: Group, value: Value): boolean {
  const others = y.reads.get(value) ?? [];
  const isShared = ({ path, domain }: Read): boolean =>
    path.kind !== 'repeated' &&
    others.some((other) => other.path === path && other.domain === domain);
  return x.reads.get(value)?.some(isShared) ?? false;
}

/** The loop that can do the work of both groups, if there is one. */
function sharedLoop(early: Group, late: Group): Loop | undefined {
  if (early.kind !== 'loop' || late.kind !== 'loop') return undefined;
  if (early.contraction && late.contraction) return undefined;
  if (early.runs && late.runs && !sameRuns(early.runs, late.runs)) return undefined;
  const { size } = early.runs || early.contraction ? early : late;
  const runs = early.runs ?? late.runs;
  const contraction = early.contraction ?? late.contraction;
  if (contraction && runs && !poolsRows(contraction, runs)) return undefined;

  const rowSize = runs && keptSize(runs);
  const hasPlace = (group: Group): boolean =>
    group.size === size || (group.size === rowSize && !group.runs && !group.contraction);
  if (!hasPlace(early) || !hasPlace(late)) return undefined;

  // A value passes in a register only if its reader needs it at the position that makes it.
  const isAtHand = (root: Value, { path, domain }: Read): boolean =>
    path.kind === 'same'
      ? domain === sizeOf(root.shape)
      : domain === size &&
        path.spread !== undefined &&
        runs !== undefined &&
        sameRuns(path.spread, runs);
  const passed = early.roots.filter((root) => late.reads.has(root));
  if (passed.some(({ node }) => node?.op === 'setRow')) return undefined;
  if (!passed.every((root) => late.reads.get(root)!.every((read) => isAtHand(root, read))))
    return undefined;

  const stages =
    passed.length > 0 ? early.stages + late.stages : Math.max(early.stages, late.stages);
  return stages > maxReductionStages
    ? undefined
    : { kind: 'loop', size, runs, stages, contraction };
}

/** A scalar, such as a step count, is not worth a kernel: one task of an elementwise loop takes it. */
function loopWithRider(early: Group, late: Group): Loop | undefined {
  const isPlain = (group: Group): boolean =>
    group.kind === 'loop' && !group.runs && !group.contraction;
  const [rider, { size }] = early.size === 1 ? [early, late] : [late, early];
  if (!isPlain(early) || !isPlain(late) || rider.size !== 1 || !isAtMost(1, size)) return undefined;
  if (early.roots.some((root) => late.reads.has(root))) return undefined;
  return { kind: 'loop', size, stages: 0 };
}

/** Whether `runs` reduces just the last few row axes, which one register tile can hold. */
function poolsRows(contraction: Node, runs: readonly Run[]): boolean {
  if (contraction.op !== 'contract') return false;
  const { shape } = contraction.outputs[0];
  const columnAxis = shape.length - 1;
  return range(contraction.attrs.batch, columnAxis).some(
    (first) =>
      isFixedShape(shape.slice(first, columnAxis)) &&
      sizeOf(shape.slice(first, columnAxis)) <= maxPooledRows &&
      sameRuns(runs, runsOf(shape, range(first, columnAxis))),
  );
}

function fits(early: Group, late: Group, loop: Loop, context: MergeContext): boolean {
  if (early.nodes.size + late.nodes.size > maxKernelNodes) return false;
  const loads = new Set([...early.reads.keys(), ...late.reads.keys()]);
  for (const root of early.roots) loads.delete(root);
  const needsBuffer = (root: Value): boolean => {
    const old = context.updates.get(root);
    const readsOfOld = [early, late].flatMap((group) => (old && group.reads.get(old)) ?? []);
    if (overwrites(loop, root, readsOfOld)) return false;
    const readers = context.dependencies.readersOf(root);
    return context.outputs.has(root) || readers.size > (readers.has(late) ? 1 : 0);
  };
  return (
    loads.size + [...early.roots, ...late.roots].filter(needsBuffer).length <= context.maxBuffers
  );
}
