import type { Op } from '../../ir/ops.ts';
import { reduceIdentity } from '../../ir/tiling.ts';
import { sizeOf } from '../../ir/types.ts';
import { isEmpty, type Rule, type Rules } from './rule.ts';

const zeroIfEmpty: Rule<Op> = (b, { inputs, outputs: [out] }) =>
  inputs.some(isEmpty) ? b.full(out, 0) : undefined;

/** Ops that work along an axis of one element, or of none. */
export const degenerateRules: Rules = {
  reduce(b, { inputs: [x], outputs: [out], attrs: { kind } }) {
    if (isEmpty(x)) return b.full(out, reduceIdentity(kind, x.dtype));
    return sizeOf(x.shape) === sizeOf(out.shape) ? b.reshape(x, out.shape) : undefined;
  },
  argReduce: (b, { inputs: [x], outputs: [out] }) =>
    sizeOf(x.shape) === sizeOf(out.shape) ? b.full(out, 0) : undefined,
  cumSum: (_, { inputs: [x], attrs: { axis } }) => (x.shape[axis] === 1 ? x : undefined),
  argSort: (b, { outputs: [out], attrs: { axis } }) =>
    out.shape[axis] === 1 ? b.full(out, 0) : undefined,
  maxPool: (b, { inputs: [x], outputs: [out] }) =>
    isEmpty(x) ? b.full(out, reduceIdentity('max', x.dtype)) : undefined,
  scatterAdd: (_, { inputs: [x, , updates] }) => (isEmpty(updates) ? x : undefined),
  scatter: (_, { inputs: [x, , updates] }) => (isEmpty(updates) ? x : undefined),
  gather: zeroIfEmpty,
  matmul: zeroIfEmpty,
  contract: zeroIfEmpty,
  conv: zeroIfEmpty,
  convTranspose: zeroIfEmpty,
  convWeightGrad: zeroIfEmpty,
};
