import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { allSteps } from '../body.ts';
import type { Sizes } from '../signature.ts';
import { generalise, type General } from './generalise.ts';
import { checkOddSize } from './odd-sizes.ts';
import { outline } from './outline.ts';
import { fewestLengths, Survey, type Probe } from './probes.ts';
import { restoreCrops, restoreSteps } from './restore-crops.ts';
import { spellSamePadding } from './same-padding.ts';

/** Finds one graph for all sizes, by comparing what `write` gives at many. */
export function makeDynamic(traced: Probe, write: (sizes: Sizes) => Probe): General {
  const survey = new Survey(traced, write);
  survey.tryNearSizes();
  // A loop or a table in JavaScript must be refused before it is run at a far size.
  merge(survey.probes);
  survey.tryFarSizes();
  return merge(survey.probes);
}

function merge(probes: readonly Probe[]): General {
  spellSamePadding(probes.map(({ body }) => body));
  const { alike, odd } = divide(probes);
  restoreSteps(alike.map(({ body }) => body));
  const general = generalise(alike);
  for (const probe of odd) checkOddSize(probe, general);
  return general;
}

interface Division {
  /** Probes with the same steps, which differ only in their constants. */
  readonly alike: Probe[];
  /** The rest, where tracing skipped a step: an axis was 1, or happened to equal another. */
  readonly odd: Probe[];
}

function fullness({ body }: Probe): number {
  return allSteps(body).filter(({ op }) => op !== 'Identity').length;
}

function divide(probes: readonly Probe[]): Division {
  const outlines = new Map(probes.map((probe) => [probe, outline(probe.body)]));
  const around = (pattern: Probe): Division => {
    const wanted = outlines.get(pattern);
    const division: Division = { alike: [], odd: [] };
    for (const probe of probes) {
      const isSame = outlines.get(probe) === wanted;
      const body = isSame ? probe.body : restoreCrops(probe.body, pattern.body);
      if (body && (isSame || outline(body) === wanted)) division.alike.push({ ...probe, body });
      else division.odd.push(probe);
    }
    return division;
  };
  const unvaried = ({ alike }: Division): string[] =>
    [...probes[0].sizes.keys()].filter(
      (symbol) => new Set(alike.map(({ sizes }) => sizes.get(symbol))).size < fewestLengths,
    );

  // Small sizes can outnumber the others and still all lack a step, so the fullest graph wins.
  const patterns = [...new Map(probes.map((probe) => [outlines.get(probe), probe])).values()].sort(
    (a, b) => a.degenerate - b.degenerate || fullness(b) - fullness(a),
  );
  let largest: Division | undefined;
  for (const pattern of patterns) {
    const division = around(pattern);
    if (unvaried(division).length === 0) return division;
    if (!largest || division.alike.length > largest.alike.length) largest = division;
  }
  throw new OnnxError(
    `exportOnnx: ${unvaried(largest!).map(quote).join(' and ')} cannot be dynamic, as the model ` +
      'records different operations for each length. Use scan or vmap in place of a JavaScript ' +
      'loop over the axis, and fixed windows in place of adaptive ones, or export at a fixed size.',
  );
}
