import { OnnxError } from '../../errors.ts';
import { allSteps, bodiesOf, type Body, placeOf, type Step, type Wire } from '../body.ts';
import { formatSizes } from '../signature.ts';
import { cutOf } from '../slices.ts';
import { agrees } from './fit.ts';
import { evaluate, type Length } from './formula.ts';
import { closest, type General } from './generalise.ts';
import { headOf } from './outline.ts';
import type { Probe } from './probes.ts';

/** Tracing leaves these out at sizes where they would change nothing. */
const relabelling = new Set(['Reshape', 'Unsqueeze', 'Expand', 'Identity']);
const cropping = new Set(['Slice', 'Pad']);

function computes({ op }: Step): boolean {
  return !relabelling.has(op) && !cropping.has(op);
}

/** For any wire, the one whose elements it holds, before any relabelling or cropping. */
function sourcesIn(steps: readonly Step[]): (wire: Wire) => Wire {
  const sources = new Map<Wire, Wire>();
  const sourceOf = (wire: Wire): Wire => sources.get(wire) ?? wire;
  for (const step of steps) {
    if (!computes(step)) sources.set(step.outputs[0], sourceOf(step.inputs[0]!));
  }
  return sourceOf;
}

/** Checks that a probe with fewer steps than those merged still computes what `general` does. */
export function checkOddSize(odd: Probe, general: General): void {
  const alike = general.probes;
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

  const twins = new Map<Wire, Wire>();
  const pair = (wires: readonly Wire[], others: readonly Wire[]): void =>
    wires.forEach((wire, i) => twins.set(wire, others[i]));
  const measure = ({ wire, axis }: Length): number => {
    const shape = twins.get(wire)?.shape;
    return shape?.length === wire.shape!.length ? shape[axis] : NaN;
  };
  const [oddSourceOf, usualSourceOf] = [sourcesIn(oddSteps), sourcesIn(usualSteps)];
  const isTwin = (wire: Wire | undefined, other: Wire | undefined): boolean => {
    if (!wire || !other) return wire === other;
    const [source, otherSource] = [usualSourceOf(wire), oddSourceOf(other)];
    if (source.literal) return otherSource.literal !== undefined;
    if (source.weight) return source.weight.name === otherSource.weight?.name;
    return twins.get(source) === otherSource && keepsFixedLengths(wire, other, general);
  };
  const readsAlike = (step: Step, twin: Step): boolean =>
    step.inputs.every((input, i) => {
      const other = twin.inputs[i];
      if (!isTwin(input, other)) return false;
      const formulas = general.constants.get(step)![i];
      if (!formulas || formulas.length !== other?.literal?.values.length) return true;
      return Array.from(formulas).every((formula, element) => {
        const wanted = evaluate(formula, measure);
        return Number.isNaN(wanted) || agrees(wanted, other.literal!.values[element], other.type);
      });
    });

  const bodies = [[usual, odd]];
  pair(usual.inputs, odd.inputs);
  const [expected, found] = [usualSteps.filter(computes), oddSteps.filter(computes)];
  for (const [at, step] of expected.entries()) {
    const twin = found.at(at);
    if (!twin || headOf(twin) !== headOf(step) || !readsAlike(step, twin)) return placeOf(step);
    pair(step.outputs, twin.outputs);
    for (const [name, held] of bodiesOf(step)) {
      const other = twin.attributes[name] as Body;
      pair(held.inputs, other.inputs);
      bodies.push([held, other]);
    }
  }
  if (found.length > expected.length) return placeOf(found[expected.length]);
  const returnsAlike = bodies.every(([{ outputs }, other]) =>
    outputs.every((output, i) => isTwin(output, other.outputs[i])),
  );
  return returnsAlike ? undefined : 'its results';
}

/** The file has fixed each length of `wire` that never varied, so `other` must not differ in one. */
function keepsFixedLengths(wire: Wire, other: Wire, { lengths }: General): boolean {
  if (!wire.shape || wire.shape.length !== other.shape?.length) return true;
  const varying = lengths.get(wire)?.map(({ axis }) => axis) ?? [];
  return wire.shape.every(
    (length, axis) => varying.includes(axis) || length === other.shape![axis],
  );
}

/** Whether a slice or a padding could amount to nothing at some size. */
function dependsOnSizes(step: Step, { lengths, constants }: General): boolean {
  if (step.op === 'Pad') {
    return Array.from(constants.get(step)![1]!).some((amount) => typeof amount !== 'number');
  }
  const cut = cutOf(step);
  return [step.inputs[0]!, step.outputs[0]].some((wire) =>
    lengths.get(wire)?.some(({ axis }) => axis === cut.axis),
  );
}
