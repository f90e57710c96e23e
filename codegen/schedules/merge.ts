import { isFloat } from '../../ir/dtypes.ts';
import type { NodeOf } from '../../ir/graph.ts';
import { minus } from '../../ir/sizes/arithmetic.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { Index } from '../indexing/affine.ts';
import { emitIndex } from '../indexing/emit.ts';
import { repeat, taskIn } from '../indexing/loops.ts';
import { literal } from '../kernel/builder.ts';
import type { Kernel, Operand } from '../kernel/ir.ts';
import { applyElementwise } from '../math/elementwise.ts';
import type { Frame } from './frame.ts';

/** Each task finds by bisection where its piece of the output starts in both runs, then merges. */
export function scheduleMergeRuns(frame: Frame, node: NodeOf<'mergeRuns'>): Kernel {
  const { k, elements } = frame;
  const [keys, , given] = node.inputs;
  const { run } = node.attrs;
  const share = Math.min(2 * (run ?? Infinity), frame.target.tuning.lineSteps.merge);
  const grid = [sizeOf(keys.shape.slice(0, -1)), ceilDiv(keys.shape.at(-1)!, share)];
  const [line, part] = taskIn(k, grid);
  const start = emitIndex(k, part.times(share));
  if (run !== undefined) {
    const bisections = share < 2 * run ? Math.log2(run) + 1 : 0;
    mergePiece(frame, node, { line, start, run: k.size(run), length: k.size(share), bisections });
  } else {
    // The number of tasks cannot follow the run, so a task may take several short pairs.
    const run = elements.at(given, []);
    const length = k.mul(k.op('min', run, share / 2), 2);
    const bisections = Index.register(k.select(k.compare('le', run, share / 2), k.size(0), 31), 32);
    k.loop(0, k.div(share, length), 1, (i) =>
      mergePiece(frame, node, {
        line,
        start: k.add(start, k.mul(i, length)),
        run,
        length,
        bisections,
      }),
    );
  }
  return frame.finish(sizeOf(grid));
}

/** Part of the result of merging one pair of runs. Its length and the run's are powers of two. */
interface Piece {
  readonly line: Index;
  readonly start: Operand;
  readonly length: Operand;
  readonly run: Operand;
  readonly bisections: Index | number;
}

function mergePiece(frame: Frame, node: NodeOf<'mergeRuns'>, piece: Piece): void {
  const { k, elements } = frame;
  const { line, start, run } = piece;
  const [keys] = node.inputs;
  const length = keys.shape.at(-1)!;
  const upTo = (from: Operand, by: Operand): Operand =>
    k.add(from, k.op('min', by, k.sub(length, from)));
  const first = k.op('and', start, k.mul(run, -2));
  const middle = upTo(first, run);
  const end = upTo(middle, run);
  const flatAt = (at: Operand): Index =>
    line
      .times(length)
      .plus(Index.register(k.op('max', k.op('min', at, minus(length, 1)), 0), length));
  const goesBefore = (right: Operand, left: Operand): Operand => {
    const [x, y] = [right, left].map((at) => elements.atFlat(keys, flatAt(at)));
    const isLess = applyElementwise(k, 'lt', keys.dtype, [x, y]);
    if (!isFloat(keys.dtype)) return isLess;
    const [xIsNaN, yIsNaN] = [x, y].map((key) => applyElementwise(k, 'isNaN', keys.dtype, [key]));
    return k.op('or', isLess, k.op('and', yIsNaN, k.op('not', xIsNaN)));
  };

  // The two cursors always add up to this, at the start of the piece.
  const total = k.add(middle, start);
  const left = k.variable(k.op('max', first, k.sub(total, end)));
  const limit = k.variable(k.op('min', middle, start));
  repeat(k, piece.bisections, () =>
    k.when(k.compare('lt', left, limit), () => {
      const guess = k.snapshot(
        k.variable(k.add(left, k.shift('shiftRight', k.sub(limit, left), 1))),
      );
      const tooFar = goesBefore(k.sub(k.sub(total, guess), 1), guess);
      k.when(
        tooFar,
        () => k.assign(limit, guess),
        () => k.assign(left, k.add(guess, 1)),
      );
    }),
  );

  const right = k.variable(k.sub(total, left));
  k.loop(start, upTo(start, piece.length), 1, (place) => {
    const [l, r] = [left, right].map((cursor) => k.snapshot(cursor));
    const rightIsNext = k.op('or', k.compare('le', middle, l), goesBefore(r, l));
    const takesRight = k.op('and', k.compare('lt', r, end), rightIsNext);
    const from = flatAt(k.select(takesRight, r, l));
    const to = line.times(length).plus(Index.register(place, length));
    node.outputs.forEach((output, j) =>
      frame.store(output, to, elements.atFlat(node.inputs[j], from)),
    );
    const step = k.select(takesRight, literal('i32', 1), 0);
    k.assign(right, k.add(r, step));
    k.assign(left, k.sub(k.add(l, 1), step));
  });
}
