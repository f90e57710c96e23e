import { DTypeError, GraphError, ShapeError } from '../errors.ts';
import type { Graph } from '../graph.ts';
import { formatType, sameShape, sameType, sizeOf, type TensorType } from '../types.ts';
import { checkCount, checkDType, checkShape, formatTypes, type TypeRules } from './checks.ts';

/** Throws the error that suits the difference, where two lists of types differ. */
function checkTypes(
  actual: readonly TensorType[],
  expected: readonly TensorType[],
  explain: (actual: string, expected: string) => string,
): void {
  const sameCount = actual.length === expected.length;
  if (sameCount && actual.every((type, i) => sameType(type, expected[i]))) return;
  const message = explain(formatTypes(actual), formatTypes(expected));
  const sameShapes = sameCount && actual.every((x, i) => sameShape(x.shape, expected[i].shape));
  throw sameShapes ? new DTypeError(message) : new ShapeError(message);
}

function call(region: Graph, args: readonly TensorType[]): readonly TensorType[] {
  checkTypes(region.inputs, args, (takes, given) => `its region takes ${takes}, but got ${given}.`);
  return region.outputs;
}

function checkCarries(returned: readonly TensorType[], given: readonly TensorType[]): void {
  checkTypes(
    returned,
    given,
    (after, before) =>
      `a step turns the carry ${before} into ${after}. ` +
      'Give the first carry the shapes and dtypes that a step returns.',
  );
}

function checkAtMost(name: string, count: number, most: number): void {
  checkCount(name, count, 0);
  if (count > most) throw new GraphError(`${name} is ${count}, but can be at most ${most}.`);
}

function checkStops(carries: readonly TensorType[], hasSequences: boolean): void {
  const flag = carries.at(-1);
  if (flag?.dtype === 'bool' && flag.shape.length === 0 && !hasSequences) return;
  throw new GraphError('one that stops has no xs or ys, and its last carry is a bool scalar.');
}

const any = { atLeast: 0 };

type CallOp = 'composite' | 'remat' | 'customVjp' | 'fused';

export const controlRules: TypeRules<
  CallOp | 'stopGradient' | 'barrier' | 'materialise' | 'check' | 'blank' | 'scan' | 'cond' | 'loop'
> = {
  stopGradient: { operands: 1, infer: (inputs) => inputs },
  barrier: { operands: any, infer: (inputs) => inputs },
  materialise: { operands: 1, infer: (inputs) => inputs },
  check: {
    operands: 2,
    infer([x, holds]) {
      checkDType(holds, ['bool'], 'the condition');
      return x;
    },
  },
  blank: {
    operands: 0,
    infer(_, type) {
      checkShape(type.shape);
      return type;
    },
  },
  composite: { operands: any, regions: 1, infer: (inputs, _, [body]) => call(body, inputs) },
  remat: { operands: any, regions: 1, infer: (inputs, _, [body]) => call(body, inputs) },
  customVjp: {
    operands: any,
    regions: 2,
    infer(inputs, attrs, [forward, backward]) {
      checkAtMost('results', attrs.results, forward.outputs.length);
      const results = call(forward, inputs).slice(0, attrs.results);
      call(backward, [...forward.outputs.slice(attrs.results), ...results]);
      checkTypes(
        backward.outputs,
        inputs,
        (given, wanted) =>
          `the backward function returns ${given}, but must return one gradient for each ` +
          `argument, of its shape and dtype: ${wanted}.`,
      );
      return results;
    },
  },
  scan: {
    operands: any,
    regions: 1,
    infer(inputs, { length, consts, carries, stops }, [body]) {
      checkCount('length', length, 0);
      checkAtMost('consts', consts, inputs.length);
      checkAtMost('carries', carries, inputs.length - consts);
      const steps = inputs.slice(consts + carries).map((xs) => {
        if (xs.shape[0] === length) return { dtype: xs.dtype, shape: xs.shape.slice(1) };
        throw new ShapeError(
          `${formatType(xs)} must have a first axis of length ${length}, one entry a step.`,
        );
      });
      const outputs = call(body, [...inputs.slice(0, consts + carries), ...steps]);
      checkCarries(outputs.slice(0, carries), inputs.slice(consts, consts + carries));
      if (stops) checkStops(outputs, steps.length > 0 || outputs.length > carries);
      return outputs.map((y, i) =>
        i < carries ? y : { dtype: y.dtype, shape: [length, ...y.shape] },
      );
    },
  },
  cond: {
    operands: { atLeast: 1 },
    regions: 2,
    infer([predicate, ...operands], _, [ifTrue, ifFalse]) {
      checkDType(predicate, ['bool'], 'the predicate');
      if (predicate.shape.length > 0) {
        throw new ShapeError(
          `the predicate must be a scalar, but got ${formatType(predicate)}. ` +
            'Reduce it with any or all, or choose by element with where.',
        );
      }
      checkTypes(
        call(ifTrue, operands),
        call(ifFalse, operands),
        (one, other) => `the branches return ${one} and ${other}. Shapes and dtypes must match.`,
      );
      return ifTrue.outputs;
    },
  },
  loop: {
    operands: any,
    regions: 1,
    infer(inputs, { count, consts, stops }, [body]) {
      checkCount('count', count, 0);
      checkAtMost('consts', consts, inputs.length);
      checkCarries(call(body, inputs), inputs.slice(consts));
      if (stops) checkStops(body.outputs, false);
      return body.outputs;
    },
  },
  fused: {
    operands: any,
    regions: 1,
    infer(inputs, { tied }, [body]) {
      const results = call(body, inputs);
      for (const [result, operand] of tied) {
        checkAtMost('a tied result', result, results.length - 1);
        checkAtMost('a tied operand', operand, inputs.length - 1);
        const [y, x] = [results[result], inputs[operand]];
        if (y.dtype === x.dtype && sizeOf(y.shape) === sizeOf(x.shape)) continue;
        throw new GraphError(`${formatType(y)} cannot share a buffer with ${formatType(x)}.`);
      }
      return results;
    },
  },
};
