import type { Builder } from '../../ir/builder.ts';
import { describe } from '../../ir/describe.ts';
import { ShapeError } from '../../ir/errors.ts';
import type { Value } from '../../ir/graph.ts';
import { axesOf, commonLength, omit, range } from '../../ir/shapes.ts';
import { plus, times } from '../../ir/sizes/arithmetic.ts';
import { formatType, sizeOf } from '../../ir/types.ts';
import { asSummand, promoteValues } from './promotion.ts';

/** A value with a label for each axis. An axis under `...` is labelled by its place from the end. */
interface Term {
  readonly value: Value;
  readonly labels: readonly string[];
}

const subscripts = /^[a-zA-Z]*(\.\.\.)?[a-zA-Z]*$/;

export function einsum(b: Builder, equation: string, operands: readonly Value[]): Value {
  const values = promoteValues(b, operands).map((value) => asSummand(b, value));
  const { terms, output } = parse(equation, values);
  const lengths = lengthsOf(equation, terms);
  const rest = terms.map((term) => {
    const shape = term.labels.map((label) => lengths.get(label)!);
    return diagonals(b, { ...term, value: b.broadcastTo(term.value, shape) });
  });
  let result = rest.shift()!;
  while (rest.length > 0) {
    // A term that shares a label goes first, so that no outer product is made needlessly.
    const linked = rest.findIndex(({ labels }) => labels.some((l) => result.labels.includes(l)));
    const [next] = rest.splice(Math.max(0, linked), 1);
    result = contract(b, result, next, [...output, ...rest.flatMap(({ labels }) => labels)]);
  }
  return arrange(b, sumOut(b, result, output), output);
}

function parse(equation: string, values: readonly Value[]): { terms: Term[]; output: string[] } {
  const invalid = (reason: string): ShapeError =>
    new ShapeError(`${describe(equation)} on ${values.map(formatType).join(', ')}: ${reason}.`);
  const [left, right, ...extra] = String(equation).replace(/\s/g, '').split('->');
  const inputs = left.split(',');
  if (extra.length > 0 || ![...inputs, right ?? ''].every((text) => subscripts.test(text))) {
    throw invalid("write letters and at most one ... for each operand, as in '...ij,jk->...ik'");
  }
  if (inputs.length !== values.length) throw invalid(`it names ${inputs.length} operands`);

  const expand = (text: string, hidden: number): string[] => {
    const [head, tail = ''] = text.split('...');
    const middle = text.includes('...') ? range(-hidden, 0).map(String) : [];
    return [...head, ...middle, ...tail];
  };
  const hidden = inputs.map((text, i) => values[i].shape.length - text.replace('...', '').length);
  const terms = values.map((value, i) => ({ value, labels: expand(inputs[i], hidden[i]) }));
  const misfit = terms.findIndex(({ value, labels }) => labels.length !== value.shape.length);
  if (misfit >= 0) throw invalid(`'${inputs[misfit]}' does not label each axis of its operand`);

  const letters = [...left.replace(/[.,]/g, '')];
  const unique = letters.filter((letter) => left.indexOf(letter) === left.lastIndexOf(letter));
  const output = expand(right ?? `...${unique.sort().join('')}`, Math.max(...hidden));
  const stray = output.find(
    (label, i) =>
      output.indexOf(label) !== i || !terms.some(({ labels }) => labels.includes(label)),
  );
  if (stray) throw invalid(`the result's '${stray}' is repeated, or is in no operand`);
  return { terms, output };
}

function lengthsOf(equation: string, terms: readonly Term[]): Map<string, number> {
  const lengths = new Map<string, number>();
  for (const { value, labels } of terms) {
    labels.forEach((label, axis) => {
      const [known, length] = [lengths.get(label) ?? 1, value.shape[axis]];
      if (known === 1) lengths.set(label, length);
      else if (length !== 1 && commonLength(known, length) === undefined) {
        const types = terms.map((term) => formatType(term.value)).join(', ');
        const name = label.length > 1 ? 'an axis under ...' : `'${label}'`;
        throw new ShapeError(`'${equation}' on ${types}: ${name} is both ${known} and ${length}.`);
      }
    });
  }
  return lengths;
}

/** Where a label repeats, keeps the elements at which its axes agree. */
function diagonals(b: Builder, { value, labels }: Term): Term {
  const second = labels.findIndex((label, axis) => labels.indexOf(label) !== axis);
  if (second < 0) return { value, labels };
  const first = labels.indexOf(labels[second]);
  const n = value.shape[first];
  const square = b.transpose(value, [first, second, ...omit(axesOf(value.shape), [first, second])]);
  const flat = b.reshape(square, [times(n, n), ...square.shape.slice(2)]);
  return diagonals(b, {
    value: b.sliceAxis(flat, 0, 0, n, plus(n, 1)),
    labels: [labels[first], ...omit(labels, [first, second])],
  });
}

function sumOut(b: Builder, { value, labels }: Term, kept: readonly string[]): Term {
  const axes = axesOf(value.shape).filter((axis) => !kept.includes(labels[axis]));
  return { value: b.sum(value, axes), labels: omit(labels, axes) };
}

function arrange(b: Builder, { value, labels }: Term, order: readonly string[]): Value {
  const perm = order.map((label) => labels.indexOf(label));
  return b.transpose(value, perm);
}

/** Multiplies two terms, and sums over the labels that are not `needed` afterwards. */
function contract(b: Builder, left: Term, right: Term, needed: readonly string[]): Term {
  const x = sumOut(b, left, [...needed, ...right.labels]);
  const y = sumOut(b, right, [...needed, ...left.labels]);
  const shared = x.labels.filter((label) => y.labels.includes(label));
  const batch = shared.filter((label) => needed.includes(label));
  const depth = shared.filter((label) => !needed.includes(label));
  const [rows, columns] = [x, y].map(({ labels }) => labels.filter((l) => !shared.includes(l)));

  const shapeOf = ({ value, labels }: Term, group: readonly string[]): number[] =>
    group.map((label) => value.shape[labels.indexOf(label)]);
  const matrices = (term: Term, down: string[], across: string[]): Value =>
    b.reshape(arrange(b, term, [...batch, ...down, ...across]), [
      ...shapeOf(term, batch),
      sizeOf(shapeOf(term, down)),
      sizeOf(shapeOf(term, across)),
    ]);
  const operands = [matrices(x, rows, depth), matrices(y, depth, columns)] as const;
  const product = depth.length > 0 ? b.matmul(...operands) : b.mul(...operands);
  return {
    value: b.reshape(product, [...shapeOf(x, [...batch, ...rows]), ...shapeOf(y, columns)]),
    labels: [...batch, ...rows, ...columns],
  };
}
