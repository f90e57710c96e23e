import { OnnxError } from '../../errors.ts';
import { allSteps, type Body, type Step, type Wire } from '../body.ts';
import { formatSizes } from '../signature.ts';
import { agrees } from './fit.ts';
import { evaluate, type Length } from './formula.ts';
import { closest, placeOf, type General } from './generalise.ts';
import { headOf, type Probe } from './probes.ts';

/** Tracing leaves these out at sizes where they would change nothing. */
const relabelling = new Set(['Reshape', 'Unsqueeze', 'Expand', 'Identity']);
const cropping = new Set(['Slice', 'Pad']);

function computing(steps: readonly Step[]): Step[] {
  return steps.filter(({ op }) => !relabelling.has(op) && !cropping.has(op));
}

/** Checks that a probe with fewer steps than those merged still computes what `general` does. */
export function checkOddSize(odd: Probe, general: General, alike: readonly Probe[]): void {
  // Such nodes take other steps with them, and leave nothing to compare.
  if (odd.degenerate > alike[0].degenerate) return;
  const difference = findDifference(odd.body, alike[0].body, general);
  if (difference === undefined) return;
  const { names, pair } = closest(alike.map((usual) => [odd, usual]));
  throw new OnnxError(
    `exportOnnx: ${names} cannot be dynamic, as the model records something else at ` +
      `${formatSizes(odd.sizes)} than at ${formatSizes(pair[1].sizes)}, from ${difference} on. ` +
      'Remove what depends on that size, such as an `if`, or export at a fixed size.',
  );
}

function findDifference(odd: Body, usual: Body, general: General): string | undefined {
  const [oddSteps, usualSteps] = [allSteps(odd), allSteps(usual)];

  const crops = usualSteps.filter(({ op }) => cropping.has(op));
  const fixedCrops = crops.filter((step) => !dependsOnSizes(step, general));
  const oddCrops = oddSteps.filter(({ op }) => cropping.has(op));
  if (oddCrops.length > crops.length) return placeOf(oddCrops.at(-1)!);
  if (oddCrops.length < fixedCrops.length) return placeOf(fixedCrops.at(-1)!);

  const twins = new Map<Wire, Wire>(usual.inputs.map((input, i) => [input, odd.inputs[i]]));
  const measure = ({ wire, axis }: Length): number => {
    const shape = twins.get(wire)?.shape;
    return shape?.length === wire.shape!.length ? shape[axis] : NaN;
  };
  const readsAlike = (step: Step, twin: Step): boolean =>
    step.inputs.every((input, i) => {
      const other = twin.inputs[i];
      if (input?.weight && other?.weight) return input.weight.name === other.weight.name;
      const formulas = general.constants.get(step)![i];
      if (!formulas || formulas.length !== other?.literal?.values.length) return true;
      return Array.from(formulas).every((formula, element) => {
        const wanted = evaluate(formula, measure);
        return Number.isNaN(wanted) || agrees(wanted, other.literal!.values[element], other.type);
      });
    });

  const [expected, found] = [computing(usualSteps), computing(oddSteps)];
  for (const [at, step] of expected.entries()) {
    const twin = found.at(at);
    if (!twin || headOf(twin) !== headOf(step) || !readsAlike(step, twin)) return placeOf(step);
    step.outputs.forEach((output, i) => twins.set(output, twin.outputs[i]));
  }
  return found.length > expected.length ? placeOf(found[expected.length]) : undefined;
}

/** Whether a slice or a padding could amount to nothing at some size. */
function dependsOnSizes(step: Step, { lengths, constants }: General): boolean {
  if (step.op === 'Pad') {
    return Array.from(constants.get(step)![1]!).some((amount) => typeof amount !== 'number');
  }
  const axes = Array.from(step.inputs[3]!.literal!.values);
  const [operand, result] = [step.inputs[0]!, step.outputs[0]];
  // Between the steps of one strided slice, shapes are not known.
  if (!operand.shape && !result.shape) return true;
  return [operand, result].some((wire) =>
    lengths.get(wire)?.some(({ axis }) => axes.includes(axis)),
  );
}
