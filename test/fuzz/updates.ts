import { isDeepStrictEqual } from 'node:util';
import { Builder } from '../../ir/builder.ts';
import { interpret } from '../../ir/interpret.ts';
import { typeAt } from '../../ir/named.ts';
import { axisSize } from '../../ir/sizes/polynomial.ts';
import { fuzzAxes } from './lengths.ts';
import { Random } from './random.ts';

const shapes = [[], [1], [3], [64], [65], [2, 5], [3, 2, 50]];

/** Where a gradient comes from. `other` is an earlier weight's, or a plain input. */
const gradients = {
  given: (b, w) => b.input(w),
  summed: (b, w) => b.sum(b.input({ dtype: w.dtype, shape: [3, ...w.shape] }), [0]),
  ofTheWeight: (b, w) => b.flip(w, [...w.shape.keys()]),
  ofAnother: (b, w, other) =>
    b.sum(b.broadcast(other, [...other.shape, ...w.shape], [...other.shape.keys()]), [
      ...other.shape.keys(),
    ]),
  shared: (b, w, other) => (`${other.shape}` === `${w.shape}` ? other : b.input(w)),
};

/**
 * Several weights with one rule, in integers so that results are exact. Their gradients, old values
 * and new values are also used in the ways that forbid working in place.
 */
export function updatesGraph(seed) {
  const random = new Random(seed);
  const b = new Builder();
  const dtype = 'i32';
  const [outputs, aliases] = [[], []];
  const inputs = () => b.finish([]).inputs;
  const assign = (old, value) =>
    aliases.push({ input: inputs().indexOf(old), output: outputs.push(value) - 1 });
  const rarely = () => random.chance(0.06);
  const [hasMomentum, hasOwnScale, counts, forgets, isNarrow] = random.list(5, () =>
    random.chance(0.5),
  );
  let rate = b.input({ dtype, shape: [] });
  if (random.chance(0.3))
    rate = b.add(rate, b.sum(b.input({ dtype, shape: [axisSize(fuzzAxes[0])] }), [0]));

  let other = b.input({ dtype, shape: [3] });
  const weights = random.list(random.int(5, 12), () =>
    b.input({ dtype, shape: random.pick(shapes) }),
  );
  for (const w of weights) {
    const g = random.pick(Object.values(gradients))(b, w, other);
    let step = b.mul(g, rate);
    if (hasOwnScale) {
      const scale = b.input({ dtype, shape: [] });
      step = b.mul(step, b.add(scale, 3));
      if (counts) assign(scale, b.add(scale, 1));
    }
    if (hasMomentum) {
      const m = b.input({ dtype: isNarrow ? 'u8' : dtype, shape: w.shape });
      if (!forgets) step = b.add(step, b.cast(m, dtype));
      assign(m, b.cast(b.map('mod', step, 100), m.dtype));
    }
    const next = b.sub(w, step);
    const twin = weights.find((each) => each !== w && `${each.shape}` === `${w.shape}`);
    assign(w, twin && rarely() ? twin : next);
    for (const value of [w, g, next]) {
      if (rarely()) outputs.push(value);
      if (rarely()) outputs.push(b.sum(b.square(value), [...w.shape.keys()]));
    }
    other = g;
  }
  return b.finish(outputs, aliases);
}

/** The seeds, below `count`, of the graphs that `subject` gets wrong. */
export async function wrongUpdates(subject, count) {
  const lengths = new Map(fuzzAxes.map(({ name }) => [name, 3]));
  const wrong = [];
  for (let seed = 0; seed < count; seed++) {
    const [graph, random] = [updatesGraph(seed), new Random(seed)];
    const inputs = graph.inputs.map((input) => random.data(typeAt(input, lengths)));
    const found = await subject.run(graph, inputs, lengths);
    if (!isDeepStrictEqual(found, interpret(graph, inputs, lengths))) wrong.push(seed);
  }
  subject.dispose();
  return wrong;
}
