import type { HostArray } from '../../ir/dtypes.ts';
import type { Graph } from '../../ir/graph.ts';
import { interpret } from '../../ir/interpret.ts';
import { atLengths } from '../../ir/named.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import { describeLengths } from '../../ir/sizes/lengths.ts';
import { parseGraph } from '../../ir/text/parse.ts';
import { printGraph } from '../../ir/text/print.ts';
import { formatType } from '../../ir/types.ts';
import { verifyGraph } from '../../ir/verify.ts';
import { optimise } from '../../passes/optimise.ts';
import { type Balls, contains, exact } from './balls.ts';
import { interpretWithBounds } from './bounds.ts';
import { lengthsToTry } from './lengths.ts';
import { randomInputs } from './random.ts';

/** A way to run a graph that must agree with the interpreter. */
export interface Subject {
  readonly name: string;
  /** Gives undefined where it has no values to compare, as a GPU has none for f64. */
  run(
    graph: Graph,
    inputs: readonly HostArray[],
    lengths: Lengths,
  ): Promise<HostArray[] | undefined>;
  dispose?(): void;
}

export const optimised: Subject = {
  name: 'optimise',
  async run(graph, inputs, lengths) {
    const result = optimise(graph);
    verifyGraph(result);
    return interpret(result, inputs, lengths);
  },
};

export const reparsed: Subject = {
  name: 'text',
  async run(graph, inputs, lengths) {
    const text = printGraph(graph);
    const parsed = parseGraph(text);
    verifyGraph(parsed);
    if (printGraph(parsed) !== text) throw new Error(`It reads back as\n${printGraph(parsed)}`);
    return interpret(parsed, inputs, lengths);
  },
};

/** A graph, and the seed of its inputs. */
export interface Case {
  readonly graph: Graph;
  readonly seed: number;
}

export interface Verdict {
  /** The first subject to disagree, and how. */
  readonly failure?: { readonly subject: Subject; readonly message: string };
  readonly elements: number;
  /** Elements whose allowed error is under a hundredth of their size, or of 1. */
  readonly tight: number;
}

export async function judge(given: Case, subjects: readonly Subject[]): Promise<Verdict> {
  let [elements, tight] = [0, 0];
  for (const lengths of lengthsToTry(given.graph, given.seed)) {
    const verdict = await judgeAt(given, lengths, subjects);
    if (verdict.failure) return verdict;
    [elements, tight] = [elements + verdict.elements, tight + verdict.tight];
  }
  return { elements, tight };
}

async function judgeAt(
  { graph: general, seed }: Case,
  lengths: Lengths,
  subjects: readonly Subject[],
): Promise<Verdict> {
  const graph = lengths.size > 0 ? atLengths(general, lengths) : general;
  const inputs = randomInputs(graph.inputs, seed);
  const expected = interpretWithBounds(graph, inputs.map(exact));
  let [elements, tight] = [0, 0];
  for (const { values, radii } of expected) {
    elements += values.length;
    tight += radii.filter((r, i) => r === 0 || r < Math.max(1, Math.abs(values[i])) / 100).length;
  }
  for (const subject of subjects) {
    const message = await subject.run(general, inputs, lengths).then(
      (actual) => actual && disagreement(graph, expected, actual),
      (error: Error) => error.stack ?? error.message,
    );
    if (message)
      return {
        failure: {
          subject,
          message: lengths.size > 0 ? `With ${describeLengths(lengths)}: ${message}` : message,
        },
        elements,
        tight,
      };
  }
  return { elements, tight };
}

function disagreement(
  graph: Graph,
  expected: readonly Balls[],
  actual: readonly HostArray[],
): string | undefined {
  for (const [output, balls] of expected.entries()) {
    const place = `Output ${output}, ${formatType(graph.outputs[output])},`;
    const values = actual[output];
    if (values?.length !== balls.values.length) return `${place} has ${values?.length} elements.`;
    const i = values.findIndex((value, at) => !contains(balls, at, value));
    if (i < 0) continue;
    const allowed = `${balls.values[i]} ± ${balls.radii[i].toPrecision(2)}`;
    return `${place} has ${values[i]} at element ${i}, not ${allowed}.`;
  }
  return undefined;
}
