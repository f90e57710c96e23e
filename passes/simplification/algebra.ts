import type { Builder } from '../../ir/builder.ts';
import { computeType, isFloat, roundTo, type DType } from '../../ir/dtypes.ts';
import { elementwise, type ElementwiseOp } from '../../ir/elementwise.ts';
import { definedBy, type NodeOf, type Value } from '../../ir/graph.ts';
import { castScalar, scalarFunction, type ScalarFunction } from '../../ir/interpreter/scalar.ts';
import { sameShape } from '../../ir/types.ts';
import { uniform, type Rule, type Rules } from './rule.ts';

type PointwiseOp = ElementwiseOp | 'cast' | 'select';
type Identity = (b: Builder, inputs: readonly Value[], out: Value) => Value | undefined;

/** Tries a rule with the operands in both orders. */
function commuting(rule: (b: Builder, x: Value, y: Value) => Value | undefined): Identity {
  return (b, [x, y]) => rule(b, x, y) ?? rule(b, y, x);
}

function logical(absorbing: number): Identity {
  return commuting((_, x, y) => {
    if (x === y) return x;
    if (x.dtype !== 'bool' || uniform(y) === undefined) return undefined;
    return uniform(y) === absorbing ? y : x;
  });
}

const idempotent =
  (op: ElementwiseOp): Identity =>
  (_, [x]) =>
    x.node?.op === op ? x : undefined;

/** These hold for NaN, infinities and signed zeros too, which rules out `x + 0` and `x * 0`. */
const identities: { readonly [K in PointwiseOp]?: Identity } = {
  neg: (_, [x]) => definedBy(x, 'neg')?.inputs[0],
  not: (_, [x]) => definedBy(x, 'not')?.inputs[0],
  abs: idempotent('abs'),
  relu: idempotent('relu'),
  add: commuting((b, x, y) => {
    if (Object.is(uniform(y), isFloat(x.dtype) ? -0 : 0)) return x;
    const negated = definedBy(y, 'neg')?.inputs[0];
    return negated && b.sub(x, negated);
  }),
  sub: (_, [x, y]) => (Object.is(uniform(y), 0) ? x : undefined),
  mul: commuting((b, x, y) => {
    const factor = uniform(y);
    if (factor === 1) return x;
    if (factor === -1) return b.neg(x);
    return factor === 0 && !isFloat(x.dtype) ? y : undefined;
  }),
  div(b, [x, y]) {
    const exponent = Math.round(Math.log2(Math.abs(uniform(y) ?? NaN)));
    // Only a power of two has an exact reciprocal, and in this range f16 holds it too.
    const isExact = Math.abs(exponent) <= 14 && 2 ** exponent === Math.abs(uniform(y)!);
    return isExact ? b.mul(x, 1 / uniform(y)!) : undefined;
  },
  pow(b, [x, y]) {
    const exponent = uniform(y) ?? NaN;
    if (!Number.isInteger(exponent) || exponent > 4) return undefined;
    if (exponent >= 0) return power(b, x, exponent);
    return exponent >= -2 && isFloat(x.dtype) ? power(b, b.div(1, x), -exponent) : undefined;
  },
  maximum: (_, [x, y]) => (x === y ? x : undefined),
  minimum: (_, [x, y]) => (x === y ? x : undefined),
  and: logical(0),
  or: logical(1),
  select(b, [condition, ifTrue, ifFalse]) {
    const constant = uniform(condition);
    if (constant !== undefined || ifTrue === ifFalse) return constant ? ifTrue : ifFalse;
    const opposite = definedBy(condition, 'not')?.inputs[0];
    return opposite && b.select(opposite, ifFalse, ifTrue);
  },
  cast(b, [x], { dtype }) {
    if (x.dtype === dtype) return x;
    const source = definedBy(x, 'cast')?.inputs[0];
    return source && widens(source.dtype, x.dtype) ? b.cast(source, dtype) : undefined;
  },
};

function power(b: Builder, x: Value, exponent: number): Value {
  if (exponent <= 1) return exponent === 1 ? x : b.full(x, 1);
  const even = b.square(power(b, x, exponent >> 1));
  return exponent % 2 === 1 ? b.mul(even, x) : even;
}

/** Whether casting on from `to` gives what casting from `from` would. */
function widens(from: DType, to: DType): boolean {
  return from === 'bool' || (isFloat(from) && (to === computeType(from) || to === 'f64'));
}

function ofUniforms(b: Builder, node: NodeOf<PointwiseOp>): Value | undefined {
  const { op, inputs, outputs } = node;
  const operands = inputs.map(uniform);
  if (op === 'select' || !operands.every((operand) => operand !== undefined)) return undefined;
  const [from, to] = [inputs[0].dtype, outputs[0].dtype];
  const f: ScalarFunction = op === 'cast' ? castScalar(from, to) : scalarFunction(op, from);
  return b.full(outputs[0], roundTo(to, f(...operands)));
}

/** Works on each element once, where a broadcast would repeat the work. */
function beforeBroadcast(b: Builder, node: NodeOf<PointwiseOp>): Value | undefined {
  const varying = node.inputs.filter((input) => input.node?.op !== 'full');
  const first = definedBy(varying[0], 'broadcast');
  if (!first) return undefined;
  const { shape, axes } = first.attrs;
  const matches = (x: Value): boolean => {
    const broadcast = definedBy(x, 'broadcast');
    return broadcast !== undefined && sameShape(broadcast.attrs.axes, axes);
  };
  if (!varying.every(matches)) return undefined;
  const operands = node.inputs.map(
    (x) =>
      x.node!.inputs[0] ?? b.full({ dtype: x.dtype, shape: first.inputs[0].shape }, uniform(x)!),
  );
  return b.broadcast(b.copy(node, operands)[0], shape, axes);
}

const pointwise: Rule<PointwiseOp> = (b, node) =>
  ofUniforms(b, node) ??
  identities[node.op]?.(b, node.inputs, node.outputs[0]) ??
  beforeBroadcast(b, node);

export const algebraRules: Rules = Object.fromEntries(
  [...Object.keys(elementwise), 'cast', 'select'].map((op) => [op, pointwise]),
);
