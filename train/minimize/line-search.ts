// Nocedal and Wright's search for a step that meets the strong Wolfe conditions.

/** The objective at some distance along a line, and its slope there. */
export interface Sample {
  readonly step: number;
  readonly value: number;
  readonly slope: number;
}

const [enoughFall, enoughFlattening] = [1e-4, 0.9];
const maxSamples = 30;

/** Where the cubic through two samples is least, if that lies well between them, and otherwise halfway. */
function between(a: Sample, b: Sample): number {
  const width = b.step - a.step;
  const bend = a.slope + b.slope - (3 * (b.value - a.value)) / width;
  const root = Math.sign(width) * Math.sqrt(bend ** 2 - a.slope * b.slope);
  const share = 1 - (b.slope + root - bend) / (b.slope - a.slope + 2 * root);
  return a.step + width * (Number.isNaN(share) ? 0.5 : Math.min(0.9, Math.max(0.1, share)));
}

/**
 * A sample that meets the conditions, or else the lowest, which may be `start`. Values within `noise`
 * of each other cannot be told apart, so there the slopes decide, as Hager and Zhang have it.
 */
export async function searchLine<S extends Sample>(
  sampleAt: (step: number) => Promise<S>,
  start: S,
  firstStep: number,
  noise: number,
): Promise<S> {
  let [low, step] = [start, firstStep];
  let high: S | undefined;
  for (let count = 0; count < maxSamples; count++) {
    const trial = await sampleAt(step);
    const bound = Math.min(low.value, start.value + enoughFall * step * start.slope);
    const isLower = Number.isFinite(trial.value + trial.slope) && trial.value <= bound + noise;
    if (isLower && Math.abs(trial.slope) <= -enoughFlattening * start.slope) return trial;
    if (!isLower) high = trial;
    else {
      if (trial.slope * (high ? high.step - low.step : 1) >= 0) high = low;
      low = trial;
    }
    step = high ? between(low, high) : 4 * step;
  }
  return low.value < start.value ? low : start;
}
