import { buildGraph } from '../builder.ts';
import type { NodeOf, Graph } from '../graph.ts';
import { attention, attentionGrad } from './attention.ts';
import { dequantise } from './quantised.ts';

const definitions = { attention, attentionGrad, dequantise };

export type RoutineOp = keyof typeof definitions;

/** A routine in other ops: for the interpreter, for export, and for transforms with no better rule. */
export function definitionOf({ op, inputs, attrs }: NodeOf<RoutineOp>): Graph {
  return buildGraph(inputs, (b, args) => definitions[op](b, args, attrs as never));
}

/** The same rule for every routine. */
export function forRoutines<Rule>(rule: Rule): Record<RoutineOp, Rule> {
  return { attention: rule, attentionGrad: rule, dequantise: rule };
}
