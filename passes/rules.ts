import { GraphError } from '../ir/errors.ts';
import type { Op } from '../ir/ops.ts';

/** Looks an op up in a transform's table, which lowered ops are not in. */
export function ruleFor<Rule>(table: object, op: Op, transform: string): Rule {
  if (Object.hasOwn(table, op)) return (table as Record<Op, Rule>)[op];
  throw new GraphError(`${transform} cannot take ${op}, a lowered op. Apply it before lowering.`);
}
