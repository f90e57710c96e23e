import type { Builder } from '../../ir/builder.ts';
import type { Graph, NodeOf, Value } from '../../ir/graph.ts';
import type { Op } from '../../ir/ops.ts';
import type { Differentiation } from './activity.ts';
import type { Derivative } from './partials.ts';

/** A graph that also computes derivatives, with `reached` false for those that are always zero. */
export interface Differentiated {
  readonly graph: Graph;
  readonly reached: readonly boolean[];
}

export interface SplitDerivative {
  /** From the inputs to (...outputs, ...residuals). */
  readonly forward: Graph;
  /** From (...residuals, ...one cotangent for each of `of`) to one gradient for each of `wrt`. */
  readonly backward: Graph;
  /** For each of `wrt`, false if its gradient is always zero. */
  readonly reached: readonly boolean[];
}

/** What a staged rule works with. The passes come along because regions need them again. */
export interface Stage<K extends Op> {
  readonly b: Builder;
  readonly node: NodeOf<K>;
  readonly inputs: readonly Value[];
  /** The operands and results that the derivative passes through. */
  readonly active: Differentiation;
  readonly reverseMode: (graph: Graph, choice: Differentiation) => Differentiated;
  readonly splitReverseMode: (graph: Graph, choice: Differentiation) => SplitDerivative;
}

export interface Staged {
  readonly results: readonly Value[];
  /** From a cotangent for each of `active.of` to one for each of `active.wrt`. */
  backward(cotangents: readonly Value[]): readonly Derivative[];
}

/** A rule that emits the forward pass itself, to save what its backward pass will need. */
export interface StagedPullback<K extends Op> {
  forward(stage: Stage<K>): Staged;
}

export function swapLastAxes(b: Builder, x: Value): Value {
  return b.moveAxis(x, x.shape.length - 1, x.shape.length - 2);
}
