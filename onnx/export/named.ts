import { axesIn, lengthsNear } from '../../ir/sizes/axes.ts';
import type { Formula } from '../../ir/sizes/formula.ts';
import { formulaOf, isFixed, isStandIn } from '../../ir/sizes/polynomial.ts';
import { meets } from '../../tracer/compile/generalise.ts';
import { dim } from '../../tracer/index.ts';
import { OnnxError } from '../errors.ts';
import { type AnyTraced, recordInference, type Recording } from '../recording.ts';
import { bodiesOf, type Body, placeOf, type Step, type Wire } from './body.ts';
import type { DynamicDims } from './encode.ts';
import type { Port, Signature, Sizes } from './signature.ts';
import { newWriter } from './translate.ts';
import { integers, type Writer } from './writer.ts';

/** Lengths at which JavaScript most often tests a size, besides the least and the traced one. */
const suspects = [2, 3, 5];

/**
 * The model traced with a named axis for each dynamic one. Undefined where it needs their lengths
 * as numbers, or takes no others, which is for probing to sort out.
 */
export function recordNamed(
  traced: AnyTraced,
  inputs: readonly Port[],
  sizes: Sizes,
): Recording | undefined {
  try {
    const shapes = inputs.map(({ shape, symbols }) =>
      shape.map((length, axis) => (isFixed(length) && symbols[axis] ? dim(symbols[axis]) : length)),
    );
    const axes = axesIn(shapes.flat());
    const given = new Map([...lengthsNear(axes), ...sizes]);
    const others = suspects.map((length) => lengthsNear(axes, length));
    const recording = recordInference('exportOnnx', traced, shapes, [given, ...others]);
    const varies = ([name, length]: [string, number]): boolean =>
      [length + 1, length - 1, 2 * length].some((other) =>
        meets(recording.demands!, new Map([...given, [name, other]])),
      );
    return meets(recording.demands!, given) && [...sizes].every(varies) ? recording : undefined;
  } catch {
    return undefined;
  }
}

/** Puts steps that compute them from the inputs' shapes in the place of constants that hold sizes. */
export function withSizesComputed(body: Body): Body {
  const w = newWriter();
  const known = new Map<string, Wire>();
  const once = (key: string, write: () => Wire): Wire =>
    known.get(key) ?? known.set(key, write()).get(key)!;
  const vectorOf = (formula: Formula): Wire =>
    once(JSON.stringify(formula), () => {
      if (typeof formula === 'number') return integers([formula]);
      if (typeof formula === 'string') return lengthOf(w, body.inputs, formula);
      const [x, y] = [vectorOf(formula[1]), vectorOf(formula[2])];
      if (formula[0] === 'floorDiv') return w.op('Div', [w.op('Sub', [x, w.op('Mod', [x, y])]), y]);
      return w.op(({ add: 'Add', mul: 'Mul', min: 'Min' } as const)[formula[0]], [x, y]);
    });
  const computed = (wire: Wire | undefined): Wire | undefined => {
    const values = wire?.literal?.values;
    if (!Array.isArray(values) || values.every(isFixed)) return wire;
    const { type, shape } = wire!;
    return once(`${type}[${shape}] ${values}`, () => {
      const parts = values.map((size) => vectorOf(formulaOf(size)));
      const vector = parts.length === 1 ? parts[0] : w.op('Concat', parts, { axis: 0 });
      return w.cast(shape!.length === 0 ? w.op('Squeeze', [vector]) : vector, type);
    });
  };
  const rewritten = (held: Body): Body => ({
    ...held,
    steps: held.steps.map((step) => {
      checkAttributes(step);
      const inner = bodiesOf(step).map(([name, each]) => [name, rewritten(each)]);
      return {
        ...step,
        inputs: step.inputs.map(computed),
        attributes: { ...step.attributes, ...Object.fromEntries(inner) },
      };
    }),
  });
  const { steps } = rewritten(body);
  return { ...body, steps: [...w.steps, ...steps] };
}

function lengthOf(w: Writer, inputs: readonly Wire[], name: string): Wire {
  const axisIn = ({ shape }: Wire): number => shape!.map(formulaOf).indexOf(name);
  const input = inputs.find((wire) => axisIn(wire) >= 0)!;
  return w.op('Shape', [input], { start: axisIn(input), end: axisIn(input) + 1 });
}

function checkAttributes(step: Step): void {
  for (const [name, value] of Object.entries(step.attributes)) {
    if (![value].flat().some(isStandIn)) continue;
    throw new OnnxError(
      `exportOnnx: the ${name} of ${placeOf(step)} would be ${String(value)}, but ONNX needs numbers there. Give that axis a number in its spec.`,
    );
  }
}

/** The name of each axis of the model's inputs and outputs that is not fixed. */
export function dimsOf({ inputs, outputs }: Body, signature: Signature): DynamicDims {
  const names = inputs.flatMap(({ shape }) => shape!.map(formulaOf));
  const ports = [...signature.inputs, ...signature.outputs];
  return new Map(
    [...inputs, ...outputs].map((wire, i) => [
      wire,
      wire.shape!.map(formulaOf).map((formula, axis) => {
        if (typeof formula !== 'object') return typeof formula === 'string' ? formula : undefined;
        const given = ports[i].symbols[axis];
        return given && !names.includes(given) ? given : `${ports[i].name}_axis${axis}`;
      }),
    ]),
  );
}
