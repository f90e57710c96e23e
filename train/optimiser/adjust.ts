import { isTracing } from '../../tracer/internal.ts';
import { checkForm } from '../rules/options.ts';
import type { Hypers } from '../rules/rule.ts';
import type { Hyper } from '../schedules/schedule.ts';
import { Group } from './group.ts';
import { checkOptimiser, select, type Subtree } from './matching.ts';
import type { Optimiser } from './optimiser.ts';
import type { Settings } from './settings.ts';

/**
 * Changes hyper-parameters from the next step on, in every rule that has them, with no recompile.
 * A number or a schedule alone sets `lr`. With a subtree it changes only that part of the model.
 */
export function adjust(opt: Optimiser, changes: Hypers | Hyper, subtree?: Subtree): void {
  checkOptimiser('adjust(opt, { lr })', opt);
  if (isTracing()) {
    throw new Error(
      'adjust: inside a traced function this would happen once, not at each call. ' +
        'Call it between steps, or give the hyper-parameter a schedule.',
    );
  }
  const hypers = typeof changes === 'object' ? changes : { lr: changes };
  adjustSettings('adjust', opt.settings, hypers, subtree);
}

export function adjustSettings(
  caller: string,
  settings: Settings,
  changes: Hypers,
  subtree?: Subtree,
): void {
  const { weights, groups } = settings;
  const indices = subtree === undefined ? [...weights.keys()] : select(caller, weights, subtree);
  const chosen = [...new Set(indices.map((index) => groups[index]))];
  const known = new Set(chosen.flatMap((group) => group.hypers.flatMap(Object.keys)));
  const unknown = Object.keys(changes).find((name) => !known.has(name));
  if (unknown !== undefined) {
    const choices = [...known].join(', ') || 'none';
    throw new TypeError(
      `${caller}: no rule has a hyper-parameter "${unknown}". They have ${choices}.`,
    );
  }

  const changed = chosen.map((group): [Group, Group] => {
    const hypers = group.hypers.map((present) => merge(caller, present, changes));
    const next = new Group(group.chain, hypers, 'lr' in changes ? 1 : group.rateFactor);
    next.inputs(settings);
    return [group, next];
  });
  settings.change(indices, new Map(changed));
}

/** Multiplies every rate, scheduled or not, by `factor`, but takes none below `least`. */
export function scaleRates({ settings }: Optimiser, factor: number, least: number): void {
  for (const group of new Set(settings.groups)) {
    const rates = group.values(settings).flatMap(({ lr }) => lr ?? []);
    const allowed = least > 0 ? Math.min(1, Math.max(factor, least / Math.min(...rates))) : factor;
    group.become(new Group(group.chain, group.hypers, group.rateFactor * allowed));
  }
}

function merge(caller: string, present: Hypers, changes: Hypers): Hypers {
  const merged = { ...present };
  for (const [name, value] of Object.entries(changes)) {
    if (!Object.hasOwn(present, name)) continue;
    checkForm(caller, name, value, present[name]);
    merged[name] = value;
  }
  return merged;
}
