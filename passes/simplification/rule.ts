import type { Builder } from '../../ir/builder.ts';
import { roundTo } from '../../ir/dtypes.ts';
import { definedBy, type NodeOf, type Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import { sizeOf } from '../../ir/types.ts';

/**
 * Gives what replaces a node, or undefined to keep it. The operands are simplified already, as is
 * whatever the rule emits, and the result is not empty.
 */
export type Rule<K extends Op> = (
  b: Builder,
  node: NodeOf<K>,
) => Value | readonly Value[] | undefined;

export type Rules = { readonly [K in Op]?: Rule<K> };

/** The value of every element, if `x` is a `full`. */
export function uniform(x: Value): number | undefined {
  const full = definedBy(x, 'full');
  return full && roundTo(x.dtype, full.attrs.value);
}

export function isEmpty(x: Value): boolean {
  return sizeOf(x.shape) === 0;
}
