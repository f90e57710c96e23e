import { isStandIn } from './sizes/polynomial.ts';
import { formatType, type TensorType } from './types.ts';

/** A few words for a value that was not what a function expected. */
export function describe(value: unknown): string {
  if (typeof value === 'string') return `'${value}'`;
  if (typeof value === 'function') {
    return value.name ? `a function named ${value.name}` : 'a function';
  }
  if (typeof value !== 'object' || value === null || isStandIn(value)) return String(value);
  if (value instanceof Promise) return 'a promise (is an `await` missing?)';
  if (Array.isArray(value)) {
    return isShortList(value)
      ? `[${value.map(describe).join(',')}]`
      : `an array of ${value.length}`;
  }
  if ('dtype' in value && Array.isArray((value as TensorType).shape)) {
    return formatType(value as TensorType);
  }
  const name = value.constructor?.name ?? 'Object';
  return name === 'Object' ? 'an object' : `an instance of ${name}`;
}

/** Such as a shape, or the pairs of a padding. */
function isShortList(list: readonly unknown[], mayNest = true): boolean {
  const isPlain = (item: unknown): boolean =>
    Array.isArray(item)
      ? mayNest && isShortList(item, false)
      : Object(item) !== item || isStandIn(item);
  return list.length <= 8 && list.every(isPlain);
}
