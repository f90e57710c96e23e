import type { Hyper } from '../schedules/schedule.ts';
import type { Hypers } from './rule.ts';

/** A rule's options, or the first of them alone: `adam(1e-3)` is `adam({ lr: 1e-3 })`. */
export type RuleOptions<Options> = Partial<Options> | Hyper;

export type Pair = readonly [Hyper, Hyper];

const otherSpellings: Readonly<Record<string, string>> = { lambda: 'decay', centered: 'centred' };

/** Fills in defaults. A misspelt option would silently train at the default, so it is refused. */
export function withDefaults<Options extends object>(
  rule: string,
  given: RuleOptions<NoInfer<Options>> | undefined,
  defaults: Options,
): Options {
  const names = Object.keys(defaults);
  const options = typeof given === 'object' ? given : { [names[0]]: given };
  const result = { ...defaults } as Record<string, unknown>;
  for (const [spelling, value] of Object.entries(options)) {
    const name = otherSpellings[spelling] ?? spelling;
    if (!names.includes(name)) {
      throw new TypeError(
        `${rule}: there is no option "${spelling}". It takes ${names.join(', ')}.`,
      );
    }
    if (value === undefined) continue;
    if (typeof result[name] !== 'boolean') checkForm(rule, name, value, result[name]);
    result[name] = value;
  }
  return result as Options;
}

/** Checks that a hyper-parameter is one number or schedule, or a list as long as `like`. */
export function checkForm(
  caller: string,
  name: string,
  value: unknown,
  like: unknown,
): asserts value is Hypers[string] {
  const isHyper = (each: unknown): boolean =>
    typeof each === 'function' || (typeof each === 'number' && !Number.isNaN(each));
  const fits = Array.isArray(like)
    ? Array.isArray(value) && value.length === like.length && value.every(isHyper)
    : isHyper(value);
  if (fits) return;
  const wanted = Array.isArray(like)
    ? `a list of ${like.length} numbers or schedules`
    : 'a number or a schedule';
  const got = typeof value === 'number' || Array.isArray(value) ? String(value) : typeof value;
  throw new TypeError(`${caller}: ${name} must be ${wanted}, but got ${got}.`);
}
