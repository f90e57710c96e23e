// What nn, train and formats build on besides the public API. None of it is promised to users.
export type { Parameter } from '../ir/ops.ts';
export { broadcastShapes, range } from '../ir/shapes.ts';
export { divides, exactQuotient, minus, plus, times, total } from '../ir/sizes/arithmetic.ts';
export { demandAtMost, demandEqual } from '../ir/sizes/demands.ts';
export { isAtMost } from '../ir/sizes/order.ts';
export { isFixed, isSize, isStandIn, type Size } from '../ir/sizes/polynomial.ts';
export { ceilDiv, floorDiv, greater, lesser, modulo, oneIfBelow } from '../ir/sizes/rounding.ts';
export {
  computeType,
  elementBytes,
  isFloat,
  isInteger,
  isNarrow,
  type HostArray,
} from '../ir/dtypes.ts';
export {
  bytesOf,
  formatType,
  isFixedShape,
  sameShape,
  sizeOf,
  type Shape,
  type TensorType,
} from '../ir/types.ts';
export {
  environmentVariable,
  isNode,
  loadKoffi,
  nodeBuiltin,
  optionalPackage,
} from '../runtime/platform.ts';
export { sha256 } from '../runtime/sha256.ts';
export { usableCores } from '../runtime/cpu/threads.ts';
export {
  adoptBytes,
  bytesIn,
  copyRows,
  fillerOf,
  fillOf,
  fromSource,
  readSources,
  withSource,
} from './tensor/bytes.ts';
export { adopt } from './tensor/creation.ts';
export { nested } from './tensor/reading.ts';
export { resolveDevice } from './devices/selection.ts';
export { describe } from '../ir/describe.ts';
export { locate } from './errors.ts';
export { checked, emit, emitAll, promote, windows } from './tensor/functions.ts';
export {
  copyMarks,
  isFrozen,
  isMissingGradient,
  isState,
  isSummed,
  markState,
  markSummed,
  setFrozen,
} from './tensor/marks.ts';
export { checkOptions } from './ops/arguments.ts';
export { drawSeed, globalRng, normal, uniform } from './tensor/random.ts';
export { abstractly, fed, foldOnHost, hostData, isTraced, wasAssigned } from './compile/staging.ts';
export {
  isDifferentiating,
  isTracing,
  onEachCall,
  sizeDependent,
  watch,
  withLayer,
} from './tracing/context.ts';
export { checkFinite, composite, fuse, recordedOnce } from './transforms/regions.ts';
export { withVerdict } from './transforms/verdict.ts';
export { type Source } from '../device/sources.ts';
export { warnOnce } from '../device/warnings.ts';
export { flatten, isTensor, watchTree } from './trees/flatten.ts';
export {
  afterCopy,
  childrenOf,
  setChild,
  shallowCopy,
  stepFor,
  trainableKeys,
  treeNode,
} from './outline/nodes.ts';
export { joinPath, tieNone, type Part, type Site } from './outline/outline.ts';

export { dequantised, type Quantised, quantised } from './tensor/quantised.ts';

export type { AttentionAttrs } from '../ir/ops.ts';
export { farthest, grouped, scoresOf } from '../ir/routines/attention.ts';
