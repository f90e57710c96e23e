import { DTypeError, GraphError, ShapeError } from './errors.ts';
import type { Graph } from './graph.ts';
import { arithmeticRules } from './inference/arithmetic.ts';
import { checkElements, type TypeRule, type TypeRules } from './inference/checks.ts';
import { controlRules } from './inference/control.ts';
import { movementRules } from './inference/movement.ts';
import { routineRules } from './inference/routines.ts';
import { slidingRules } from './inference/sliding.ts';
import type { Attrs, Op } from './ops.ts';
import { demandingAs } from './sizes/demands.ts';
import type { TensorType } from './types.ts';

const rules: TypeRules<Op> = {
  ...arithmeticRules,
  ...movementRules,
  ...slidingRules,
  ...controlRules,
  ...routineRules,
};

export function isOp(name: string): name is Op {
  return Object.hasOwn(rules, name);
}

/** The types of an op's results. Throws, naming the op, if it cannot take these operands. */
export function inferTypes<K extends Op>(
  op: K,
  inputs: readonly TensorType[],
  attrs: Attrs[K],
  regions: readonly Graph[] = [],
): TensorType[] {
  if (!isOp(op)) throw new GraphError(`There is no op named ${JSON.stringify(op)}.`);
  const rule: TypeRule<K> = rules[op];
  try {
    checkArity(rule, inputs.length, regions.length);
    return demandingAs(op, () => {
      const inferred = rule.infer(inputs, attrs, regions);
      return 'dtype' in inferred ? [bounded(inferred)] : inferred.map(bounded);
    });
  } catch (error) {
    for (const Kind of [ShapeError, DTypeError, GraphError]) {
      if (error instanceof Kind) throw new Kind(`${op}: ${error.message}`);
    }
    throw error;
  }
}

function checkArity<K extends Op>(rule: TypeRule<K>, operands: number, regions: number): void {
  const wanted = rule.operands;
  if (typeof wanted === 'number' ? operands !== wanted : operands < wanted.atLeast) {
    const count = typeof wanted === 'number' ? wanted : `${wanted.atLeast} or more`;
    throw new GraphError(`the number of operands must be ${count}, but is ${operands}.`);
  }
  if (regions !== (rule.regions ?? 0)) {
    throw new GraphError(`the number of regions must be ${rule.regions ?? 0}, but is ${regions}.`);
  }
}

function bounded({ dtype, shape }: TensorType): TensorType {
  const type = { dtype, shape };
  checkElements(type);
  return type;
}
