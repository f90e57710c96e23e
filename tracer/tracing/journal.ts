import { TraceError } from '../../ir/errors.ts';
import { formatTypes } from '../../ir/inference/checks.ts';
import { typeAt } from '../../ir/named.ts';
import type { Lengths } from '../../ir/sizes/formula.ts';
import { describeLengths } from '../../ir/sizes/lengths.ts';
import type { TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { locate } from '../errors.ts';

// JavaScript cannot see `n === 1`, where n is the length of a named axis. So a function is traced
// again at a few fixed lengths, and must ask for the same ops on the same operands.

interface Entry {
  readonly name: string;
  readonly operands: readonly string[];
  readonly results: readonly TensorType[];
  /** An op that calls a function takes what that captured, in an order that means nothing. */
  readonly isCall: boolean;
}

/** Stands for a tensor that follows from sizes, and so matches any. */
const anything = '?';

/** Constants are told apart by this many of their elements. */
const maxSpelt = 16;

/** The ops that a function asks for while it is traced. */
export class Journal {
  /** The first difference from the journal that this one repeats. */
  fault: TraceError | undefined;
  private readonly entries: Entry[] = [];
  private readonly names = new Map<Cell, string>();
  private readonly firstSerial: number;
  private readonly repeats: { readonly general: Journal; readonly lengths: Lengths } | undefined;
  private isPaused = false;

  constructor(repeats?: Journal['repeats']) {
    this.repeats = repeats;
    this.firstSerial = repeats?.general.firstSerial ?? Cell.made;
  }

  note(name: string, operands: readonly Cell[], results: readonly Cell[]): void {
    if (this.isPaused) return;
    const entry = {
      name,
      operands: operands.map((cell) => this.nameOf(cell)),
      results: results.map(({ dtype, shape }) => ({ dtype, shape })),
      isCall: this.entries.at(-1)?.name === 'return' && name !== 'return',
    };
    const position = this.entries.push(entry) - 1;
    results.forEach((cell, i) => this.names.set(cell, `${position}.${i}`));
    if (!this.repeats || this.fault) return;
    const difference = differenceFrom(
      this.repeats.general.entries.at(position),
      entry,
      this.repeats.lengths,
    );
    if (!difference) return;
    this.fault = locate(
      new TraceError(
        `With ${describeLengths(this.repeats.lengths)}, the function ${difference}. A test such as ` +
          'n === 1, or squeeze() with no axis, cannot see the length of a named axis. Choose with ' +
          'where(tensor(n).eq(1), a, b), or rule that length out with dim(name, { min }).',
      ),
    );
  }

  paused<R>(f: () => R): R {
    const before = this.isPaused;
    this.isPaused = true;
    try {
      return f();
    } finally {
      this.isPaused = before;
    }
  }

  private nameOf(cell: Cell): string {
    if (cell.serial < this.firstSerial) return `#${cell.serial}`;
    const variable = cell.concrete;
    if (this.names.has(cell) || !variable || variable.deferred)
      return this.names.get(cell) ?? anything;
    const elements = variable.fill ?? variable.peek()?.subarray(0, maxSpelt);
    return elements === undefined ? anything : `=${elements}`;
  }
}

function differenceFrom(
  general: Entry | undefined,
  entry: Entry,
  lengths: Lengths,
): string | undefined {
  const { name, operands, results } = entry;
  if (general?.name !== name)
    return `goes on to ${name}, and otherwise to ${general?.name ?? 'nothing'}`;
  const agrees = (operand: string, i: number): boolean =>
    (entry.isCall ? operands : [operands[i]]).some(
      (other) => other === operand || other === anything || operand === anything,
    );
  if (general.operands.length !== operands.length || !general.operands.every(agrees)) {
    return `gives other values to ${name} than it does otherwise`;
  }
  const expected = formatTypes(general.results.map((type) => typeAt(type, lengths)));
  if (expected === formatTypes(results)) return undefined;
  return `gets ${formatTypes(results)} from ${name}, and otherwise ${formatTypes(general.results)}`;
}
