import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { bodiesOf, type Body, placeOf, type Step, type Wire } from '../body.ts';
import { formatSizes } from '../signature.ts';
import { newWriter } from '../translate.ts';
import type { Writer } from '../writer.ts';
import { replaceConstant, sameConstant } from './constants.ts';
import type { Formula, Length } from './formula.ts';
import type { Probe } from './probes.ts';

/** One graph that serves every size. It shares its wires with the first probe. */
export interface General {
  readonly body: Body;
  readonly probes: readonly Probe[];
  /** The axes of each wire that change with the sizes. */
  readonly lengths: ReadonlyMap<Wire, readonly Length[]>;
  /** What each step of the first probe reads, for its operands that are constants. */
  readonly constants: ReadonlyMap<Step, readonly (ArrayLike<Formula> | undefined)[]>;
}

/**
 * Merges probes that are alike. Each constant that differs between them is computed from the shapes
 * of earlier wires, or the export is refused.
 */
export function generalise(probes: readonly Probe[]): General {
  const lengths = new Map<Wire, Length[]>();
  const constants = new Map<Step, (ArrayLike<Formula> | undefined)[]>();

  const measure = (twins: readonly (readonly Wire[])[]): Length[] =>
    twins[0].flatMap((wire, i) => {
      const varying = (wire.shape ?? [])
        .map((_, axis) => ({ wire, axis, samples: twins.map((wires) => wires[i].shape![axis]) }))
        .filter(({ samples }) => samples.some((length) => length !== samples[0]));
      lengths.set(wire, varying);
      return varying;
    });

  const ofInputs = measure(probes.map(({ body }) => body.inputs));

  const mergeStep = (w: Writer, twins: readonly Step[], scope: Scope): Step => {
    const [step] = twins;
    w.layer = step.layer;
    const replacements = step.inputs.map((input, i) => {
      if (!input?.literal) return undefined;
      const versions = twins.map((twin) => twin.inputs[i]!);
      const known = (): Length[] => [...ofInputs, ...[...scope.values()].reverse()];
      return (
        replaceConstant(w, versions, known, step.op === 'Reshape' && i === 1) ??
        refuse(step, versions, probes)
      );
    });
    constants.set(
      step,
      replacements.map((replacement) => replacement?.elements),
    );
    const held = bodiesOf(step).map(([name]) => [
      name,
      mergeBody(
        twins.map((twin) => twin.attributes[name] as Body),
        new Map(scope),
      ),
    ]);
    return {
      ...step,
      inputs: step.inputs.map((input, i) => replacements[i]?.wire ?? input),
      attributes: { ...step.attributes, ...Object.fromEntries(held) },
    };
  };

  const mergeBody = (twins: readonly Body[], scope: Scope): Body => {
    const remember = (found: readonly Length[]): void => {
      for (const length of found) {
        const key = length.samples.join();
        scope.delete(key);
        if (!ofInputs.some(({ samples }) => samples.join() === key)) scope.set(key, length);
      }
    };
    const w = newWriter();
    remember(measure(twins.map((body) => body.inputs)));
    twins[0].steps.forEach((_, at) => {
      const steps = twins.map((body) => body.steps[at]);
      const merged = mergeStep(w, steps, scope);
      w.steps.push(merged);
      remember(measure(steps.map((step) => step.outputs)));
    });
    return { ...twins[0], steps: w.steps };
  };

  return {
    body: mergeBody(
      probes.map(({ body }) => body),
      new Map(),
    ),
    probes,
    lengths,
    constants,
  };
}

/** The lengths that a step may read, keyed by their samples. Of equals, the latest is kept. */
type Scope = Map<string, Length>;

/** Of pairs of probes, the one that the fewest sizes separate, and the names of those sizes. */
export function closest(pairs: readonly (readonly Probe[])[]): {
  names: string;
  pair: readonly Probe[];
} {
  const changed = ([a, b]: readonly Probe[]): string[] =>
    [...a.sizes.keys()].filter((symbol) => a.sizes.get(symbol) !== b.sizes.get(symbol));
  const pair = pairs.reduce((best, other) =>
    changed(other).length < changed(best).length ? other : best,
  );
  return { names: changed(pair).map(quote).join(' and '), pair };
}

function refuse(step: Step, versions: readonly Wire[], probes: readonly Probe[]): never {
  const versionIn = (probe: Probe): Wire => versions[probes.indexOf(probe)];
  const differ = (a: Probe, b: Probe): boolean => !sameConstant(versionIn(a), versionIn(b));
  const { names, pair } = closest(
    probes.flatMap((a) => probes.filter((b) => differ(a, b)).map((b) => [a, b])),
  );
  const seen = pair.map((probe) => {
    const { literal, shape, type } = versionIn(probe);
    const text =
      literal!.values.length > (type === 'i64' ? 10 : 4)
        ? `a table of shape [${shape!.join(',')}]`
        : Array.from(literal!.values).join(', ');
    return `${text} at ${formatSizes(probe.sizes)}`;
  });
  throw new OnnxError(
    `exportOnnx: the dynamic size ${names} leaks into a constant of ${placeOf(step)}, in a way ` +
      `that fits no formula: it is ${seen.join(', and ')}. Compute it with tensor operations, ` +
      'such as arange and full, or export at a fixed size.',
  );
}
