import type { Tensor } from '../../tracer/index.ts';
import { onEachCall, treeNode, type TensorType } from '../../tracer/internal.ts';
import { checkCount } from '../checks.ts';
import { nameOfChain, type Hypers } from '../rules/rule.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { Group, type Clock } from './group.ts';

/** A weight as it was at `setup`. */
export interface WeightInfo extends TensorType {
  /** More than one where it is tied. */
  readonly paths: readonly string[];
  /** Weak, so that an optimiser from `updated` does not keep the first model alive. */
  readonly original: WeakRef<Tensor>;
  /** The weight that this was one with, in a model imported by an earlier release. */
  readonly formerPath: string | undefined;
}

/** A schedule is code, so null stands for it. */
type SavedHypers = Record<string, number | null | (number | null)[]>;

export interface SavedSettings extends Clock {
  readonly groups: readonly {
    readonly rule: string;
    readonly paths: readonly string[];
    readonly hypers: readonly SavedHypers[];
    readonly rateFactor: number;
  }[];
}

/** The part of an optimiser that is not tensors. */
export class Settings implements Clock {
  readonly [treeNode] = false;
  readonly weights: readonly WeightInfo[];
  /** The model's other tensors. An earlier release may have trained some, and saved their state. */
  readonly statePaths: ReadonlySet<string>;
  /** Each weight's group. The list is replaced when a group splits, which makes steps retrace. */
  groups: readonly Group[];
  step = 0;
  epoch = 0;

  constructor(
    weights: readonly WeightInfo[],
    groups: readonly Group[],
    statePaths: ReadonlySet<string>,
  ) {
    this.statePaths = statePaths;
    this.weights = weights;
    this.groups = groups;
  }

  clone(): Settings {
    const copies = new Map(this.groups.map((group) => [group, group.clone()]));
    const groups = this.groups.map((group) => copies.get(group)!);
    return Object.assign(new Settings(this.weights, groups, this.statePaths), {
      step: this.step,
      epoch: this.epoch,
    });
  }

  /**
   * Moves on the clock that schedules read, after what was fed so far. Rules count steps in the
   * graph, so a stored program has no need of this.
   */
  tick(): void {
    onEachCall({ run: () => void this.step++, undo: () => void this.step-- });
  }

  /** Gives these weights new hyper-parameters, splitting each group that they share with others. */
  change(indices: readonly number[], changes: ReadonlyMap<Group, Group>): void {
    const chosen = new Set(indices);
    const shared = new Set(this.groups.filter((_, index) => !chosen.has(index)));
    const groups = this.groups.map((group, index) =>
      chosen.has(index) && shared.has(group) ? changes.get(group)! : group,
    );
    for (const [group, changed] of changes) if (!shared.has(group)) group.become(changed);
    if (groups.some((group, index) => group !== this.groups[index])) this.groups = groups;
  }

  saveState(): SavedSettings {
    const save = (hyper: Hyper): number | null => (typeof hyper === 'number' ? hyper : null);
    const groups = [...new Set(this.groups)].map((group) => ({
      rule: nameOfChain(group.chain),
      paths: this.weights.filter((_, i) => this.groups[i] === group).map(({ paths }) => paths[0]),
      rateFactor: group.rateFactor,
      hypers: group.hypers.map((hypers) =>
        mapValues(hypers, (hyper) => (typeof hyper === 'object' ? hyper.map(save) : save(hyper))),
      ),
    }));
    return { step: this.step, epoch: this.epoch, groups };
  }

  prepareRestore(saved: SavedSettings): () => void {
    checkCount('the optimiser', 'the saved step', saved.step, 0);
    checkCount('the optimiser', 'the saved epoch', saved.epoch, 0);
    const indexOf = new Map(this.weights.map(({ paths }, index) => [paths[0], index]));
    const savedPaths = new Set(saved.groups.flatMap(({ paths }) => paths));
    const plans = saved.groups.map(({ rule, paths, hypers, rateFactor }) => {
      const split = this.weights.filter(
        ({ formerPath, paths: [own] }) =>
          formerPath && paths.includes(formerPath) && !savedPaths.has(own),
      );
      const present = [
        ...paths.filter((path) => indexOf.has(path) || !this.statePaths.has(path)),
        ...split.map((weight) => weight.paths[0]),
      ];
      const indices = present.map((path) => {
        if (!indexOf.has(path)) throw new Error(`it was saved for a model with a weight ${path}.`);
        return indexOf.get(path)!;
      });
      const changes = new Map<Group, Group>();
      for (const group of new Set(indices.map((index) => this.groups[index]))) {
        const name = nameOfChain(group.chain);
        if (name !== rule)
          throw new Error(`it was saved with ${rule}, but is set up with ${name}.`);
        const restored = group.hypers.map((now, i) => restoreHypers(now, hypers[i]));
        const changed = new Group(group.chain, restored, rateFactor);
        changed.inputs(saved);
        changes.set(group, changed);
      }
      return { indices, changes };
    });
    return () => {
      for (const { indices, changes } of plans) this.change(indices, changes);
      this.step = saved.step;
      this.epoch = saved.epoch;
    };
  }
}

function restoreHypers(present: Hypers, saved: SavedHypers): Hypers {
  return mapValues(present, (hyper, name) => {
    const restore = (now: Hyper, then: unknown): Hyper => {
      if (typeof then === 'number') return then;
      if (then !== null) throw new Error(`it was saved with no ${name}.`);
      if (typeof now === 'function') return now;
      throw new Error(`${name} was saved as a schedule. Give it that schedule before loading.`);
    };
    return typeof hyper === 'object'
      ? hyper.map((each, index) => restore(each, [saved[name]].flat()[index]))
      : restore(hyper, saved[name]);
  });
}

function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  f: (value: From, name: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, f(value, name)]));
}
