// What nn, train and formats build on besides the public API. None of it is promised to users.
export type { Parameter } from '../ir/ops.ts';
export { range } from '../ir/shapes.ts';
export {
  bytesOf,
  formatType,
  isFloat,
  isInteger,
  sameShape,
  sizeOf,
  type HostArray,
  type TensorType,
} from '../ir/types.ts';
export { environmentVariable, isNode, nodeBuiltin, optionalPackage } from '../runtime/platform.ts';
export { usableCores } from '../runtime/cpu/threads.ts';
export { adopt } from './creation.ts';
export { resolveDevice } from './devices/selection.ts';
export { describe, locate } from './errors.ts';
export { emit, emitAll, promote } from './functions.ts';
export { copyMarks, isFrozen, isMissingGradient, isState, markState, setFrozen } from './marks.ts';
export { checkOptions } from './ops/arguments.ts';
export { drawSeed, globalRng, normal, uniform } from './random.ts';
export { abstractly, fed, foldOnHost, hostData, isTraced, wasAssigned } from './staging.ts';
export { isDifferentiating, isTracing, watch, withLayer } from './tracing/context.ts';
export { checkFinite, composite, fuse } from './transforms/regions.ts';
export { flatten } from './trees/flatten.ts';
export { afterCopy, childrenOf, trainableKeys, treeNode } from './trees/nodes.ts';
