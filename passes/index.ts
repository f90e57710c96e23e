export { Builder, buildGraph, type Operand } from '../ir/builder.ts';
export type { DType, HostArray } from '../ir/dtypes.ts';
export type { ElementwiseOp } from '../ir/elementwise.ts';
export { DTypeError, GraphError, ShapeError } from '../ir/errors.ts';
export {
  definedBy,
  usersOf,
  type Alias,
  type Graph,
  type Node,
  type NodeOf,
  type Origin,
  type Pass,
  type Value,
} from '../ir/graph.ts';
export { interpret } from '../ir/interpret.ts';
export type { Attrs, Op, TracedOp } from '../ir/ops.ts';
export { parseGraph } from '../ir/text/parse.ts';
export { printGraph } from '../ir/text/print.ts';
export { ParseError } from '../ir/text/tokens.ts';
export { sizeOf, type Shape, type TensorType } from '../ir/types.ts';
export { verifyGraph } from '../ir/verify.ts';
export { batchGraph } from './batch.ts';
export type { BatchedGraph } from './batching/lanes.ts';
export { eliminateCommon } from './common.ts';
export { eliminateDead } from './dead.ts';
export type { Differentiation } from './derivatives/activity.ts';
export type { Differentiated, SplitDerivative } from './derivatives/staged.ts';
export { foldConstants } from './fold.ts';
export { forwardMode } from './forward.ts';
export { hoistInvariants } from './hoist.ts';
export { inlineCalls } from './inline.ts';
export { optimise } from './optimise.ts';
export { reverseMode, splitReverseMode } from './reverse.ts';
export { rewrite, type Rewriter } from './rewrite.ts';
export { simplify } from './simplify.ts';
