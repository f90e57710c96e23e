import { allSteps, bodiesOf, type Body, type Step, type Wire } from '../body.ts';
import { cutOf, sliceInputs, writeCut } from '../slices.ts';
import { newWriter } from '../translate.ts';
import type { Writer } from '../writer.ts';
import { sameConstant } from './constants.ts';
import { headOf } from './outline.ts';

/**
 * Tracing leaves out a slice or a padding at sizes where it changes nothing. This puts back those
 * that `pattern` has, or gives undefined if `body` differs from it in more than that.
 */
export function restoreCrops(body: Body, pattern: Body): Body | undefined {
  const restorer = new Restorer();
  const restored = restorer.body(newWriter(), body, pattern);
  return restorer.fits ? restored : undefined;
}

/** An axis cut to one element has lost its step. This gives it that of its twins, in place. */
export function restoreSteps(bodies: readonly Body[]): void {
  const slices = bodies.map((body) => allSteps(body).filter(({ op }) => op === 'Slice'));
  for (const at of slices[0].keys()) {
    const twins = slices.map((steps) => steps[at]);
    const step = twins.map(cutOf).find(({ count }) => count > 1)?.step ?? 1;
    for (const twin of twins) {
      const cut = cutOf(twin);
      if (cut.count === 1) twin.inputs = sliceInputs(twin.inputs[0]!, { ...cut, step });
    }
  }
}

class Restorer {
  fits = true;
  /** From each wire of the pattern to that of the restored graph. */
  private readonly twins = new Map<Wire, Wire>();
  /** From each new wire to the one of the given graph that has the same value. */
  private readonly originals = new Map<Wire, Wire>();

  body(outer: Writer, body: Body, pattern: Body): Body {
    const [given, wanted] = [body, pattern].map(withoutCopies);
    wanted.inputs.forEach((input, i) => this.twins.set(input, given.inputs[i]));
    return outer.body(given.inputs, (w) => {
      const waiting = given.steps.toReversed();
      for (const step of wanted.steps) {
        if (!this.fits) return [];
        w.layer = step.layer;
        const next = waiting.at(-1);
        const results =
          next && this.matches(next, step)
            ? this.copy(w, waiting.pop()!, step)
            : this.idle(w, step);
        step.outputs.forEach((output, i) => this.twins.set(output, results[i]));
      }
      this.fits &&= waiting.length === 0 && this.readsAlike(given.outputs, wanted.outputs);
      return this.fits ? this.rewired(given.outputs, wanted.outputs).map((wire) => wire!) : [];
    });
  }

  private matches(given: Step, wanted: Step): boolean {
    return (
      headOf(given) === headOf(wanted) &&
      this.readsAlike(given.inputs, wanted.inputs) &&
      (given.op !== 'Slice' || cutOf(given).axis === cutOf(wanted).axis)
    );
  }

  private readsAlike(given: Step['inputs'], wanted: Step['inputs']): boolean {
    const isSame = (wire: Wire | undefined, i: number): boolean => {
      const other = wanted[i];
      if (!wire || !other) return wire === other;
      if (other.literal) return wire.literal !== undefined;
      const twin = this.originalOf(this.twinOf(other));
      if (twin.literal && wire.literal) return sameConstant(twin, wire);
      return twin.weight ? twin.weight.name === wire.weight?.name : twin === wire;
    };
    return given.length === wanted.length && given.every(isSame);
  }

  private rewired(given: Step['inputs'], wanted: Step['inputs']): Step['inputs'] {
    return wanted.map((wire, i) => (!wire || wire.literal ? given[i] : this.twinOf(wire)));
  }

  private copy(w: Writer, given: Step, wanted: Step): readonly Wire[] {
    const inputs = this.rewired(given.inputs, wanted.inputs);
    const held = bodiesOf(given).map(([name, body]) => [
      name,
      this.body(w, body, wanted.attributes[name] as Body),
    ]);
    const attributes = { ...given.attributes, ...Object.fromEntries(held) };
    w.steps.push({ ...given, inputs, attributes });
    return given.outputs;
  }

  /** Writes a step like `wanted` that changes nothing. */
  private idle(w: Writer, wanted: Step): readonly Wire[] {
    const [operand, amounts, ...rest] = wanted.inputs;
    const x = operand && this.twinOf(operand);
    if (x?.shape && wanted.op === 'Slice') {
      const { axis } = cutOf(wanted);
      const cut = { axis, start: 0, step: 1, count: x.shape[axis] };
      return this.standingFor(x, writeCut(w, x, cut));
    }
    if (x?.shape && wanted.op === 'Pad') {
      const none = Array.from(amounts!.literal!.values, () => 0);
      const padded = w.op('Pad', [x, none, ...rest], wanted.attributes);
      return this.standingFor(x, Object.assign(padded, { shape: x.shape }));
    }
    this.fits = false;
    return [];
  }

  private standingFor(old: Wire, wire: Wire): Wire[] {
    this.originals.set(wire, this.originalOf(old));
    return [wire];
  }

  private twinOf(wire: Wire): Wire {
    return this.twins.get(wire) ?? wire;
  }

  private originalOf(wire: Wire): Wire {
    return this.originals.get(wire) ?? wire;
  }
}

/** Undoes what `Writer.body` adds to give each output a step of its own. */
function withoutCopies({ inputs, steps, outputs }: Body): Body {
  const copies = steps.filter(({ op }) => op === 'Identity');
  const sources = new Map(copies.map((step) => [step.outputs[0], step.inputs[0]!]));
  return {
    inputs,
    steps: steps.filter(({ op }) => op !== 'Identity'),
    outputs: outputs.map((output) => sources.get(output) ?? output),
  };
}
