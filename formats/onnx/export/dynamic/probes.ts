import { messageOf, quote } from '../../../io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { isBody, type Body, type Step, type Wire } from '../body.ts';
import { formatSizes, type Sizes } from '../signature.ts';
import { spellSamePadding } from './same-padding.ts';

/** The model, traced and written out at one choice of the dynamic sizes. */
export interface Probe {
  readonly sizes: Sizes;
  readonly body: Body;
  /** How many nodes these sizes are too small for: they give nothing, or pad by more than is there. */
  readonly degenerate: number;
}

export interface Survey {
  /** Probes with the same steps, which differ only in their constants. */
  readonly alike: readonly Probe[];
  /** The rest, where tracing skipped a step: an axis was 1, or happened to equal another. */
  readonly odd: readonly Probe[];
}

/** Two lengths fix a line, so a third is the least that can check it. */
const fewestLengths = 3;

/** Far enough out to meet a threshold in the model's code. */
const farLength = 1000;

/** Neighbours show rounding; multiples suit models that need them; small ones suit a maximum. */
function lengthsAround(n: number): number[] {
  const near = [n - 2, n - 1, n, n + 1, n + 2, n + 3];
  const far = [2 * n, 3 * n, 4 * n, 5 * n + 4, n * Math.ceil(farLength / n)];
  return [...new Set([1, 2, 3, 5, ...near, ...far])].filter((length) => length > 0);
}

/** Writes the model at many sizes. `write` throws at those that the model cannot take. */
export function survey(traced: Probe, write: (sizes: Sizes) => Probe): Survey {
  const probes = new Map([[formatSizes(traced.sizes), traced]]);
  let failure = '';
  const attempt = (from: Sizes, changes: readonly [string, number][]): Probe | undefined => {
    const sizes = new Map([...from, ...changes]);
    const key = formatSizes(sizes);
    try {
      if (!probes.has(key)) probes.set(key, write(sizes));
    } catch (error) {
      failure = `At ${key}, tracing fails: ${messageOf(error)}`;
    }
    return probes.get(key);
  };

  // Tracing skips ops at length 1, so hold the other sizes away from it.
  const raised = [...traced.sizes].filter(([, length]) => length < 2).map(([symbol]) => symbol);
  const anchor = (
    attempt(
      traced.sizes,
      raised.map((symbol) => [symbol, 3]),
    ) ?? traced
  ).sizes;
  for (const [symbol, length] of anchor) {
    const vary = (symbols: readonly string[]): boolean =>
      lengthsAround(Math.max(length, 1)).filter((other) =>
        attempt(
          anchor,
          symbols.map((moved) => [moved, other]),
        ),
      ).length >= fewestLengths;
    // Axes with different names may still have to agree, as two inputs' batches do.
    const equals = [...anchor.keys()].filter((other) => anchor.get(other) === length);
    if (!vary([symbol]) && !vary(equals)) {
      throw new OnnxError(
        `exportOnnx: ${quote(symbol)} cannot be dynamic, as the model does not take other ` +
          `lengths of it. Write its shapes in terms of x.shape, or with -1.\n${failure}`,
      );
    }
  }
  for (const step of [1, 2]) {
    attempt(
      anchor,
      [...anchor].map(([symbol, length], i) => [symbol, length * (1 + step + i)]),
    );
    attempt(
      anchor,
      [...anchor.keys()].map((symbol, i) => [symbol, 1 + step + i]),
    );
  }
  spellSamePadding([...probes.values()].map(({ body }) => body));
  return grouped([...probes.values()]);
}

function grouped(probes: readonly Probe[]): Survey {
  const groups = new Map<string, Probe[]>();
  for (const probe of probes) {
    const key = outline(probe.body, new Map());
    groups.set(key, [...(groups.get(key) ?? []), probe]);
  }
  // Small sizes can outnumber the others and still all lack a step, so the fullest graph wins.
  const symbols = [...probes[0].sizes.keys()];
  const isThin = (group: readonly Probe[], symbol: string): boolean =>
    new Set(group.map(({ sizes }) => sizes.get(symbol))).size < fewestLengths;
  const ranked = [...groups.values()].sort(
    (a, b) =>
      a[0].degenerate - b[0].degenerate ||
      b[0].body.steps.length - a[0].body.steps.length ||
      b.length - a.length,
  );
  const alike = ranked.find((group) => !symbols.some((symbol) => isThin(group, symbol)));
  if (alike) return { alike, odd: probes.filter((probe) => !alike.includes(probe)) };

  const largest = ranked.reduce((best, group) => (group.length > best.length ? group : best));
  const names = symbols.filter((symbol) => isThin(largest, symbol)).map(quote);
  throw new OnnxError(
    `exportOnnx: ${names.join(' and ')} cannot be dynamic, as the model records different ` +
      'operations for each length. Use scan or vmap in place of a JavaScript loop over the axis, ' +
      'and fixed windows in place of adaptive ones, or export at a fixed size.',
  );
}

/** A step's operator and attributes, without the graphs that it holds. */
export function headOf({ op, attributes }: Step): string {
  return `${op} ${JSON.stringify(Object.entries(attributes).filter(([, value]) => !isBody(value)))}`;
}

/** All of a graph that must not depend on the sizes. */
function outline({ inputs, steps, outputs }: Body, numbers: Map<Wire, number>): string {
  const define = (wire: Wire): string => {
    numbers.set(wire, numbers.size);
    return `${wire.type}/${wire.shape?.length}`;
  };
  const read = (wire: Wire | undefined): string | number | undefined => {
    if (!wire?.literal) return wire && (wire.weight?.name ?? numbers.get(wire));
    return `${wire.type}/${wire.type === 'i64' ? wire.shape : wire.shape!.length}`;
  };
  const lines = [inputs.map(define).join()];
  for (const step of steps) {
    const held = Object.values(step.attributes).filter(isBody);
    lines.push(
      headOf(step),
      step.inputs.map(read).join(),
      ...held.map((body) => outline(body, numbers)),
    );
    lines.push(step.outputs.map(define).join());
  }
  return [...lines, outputs.map(read).join()].join('\n');
}
