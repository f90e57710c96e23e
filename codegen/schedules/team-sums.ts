import type { NodeOf } from '../../ir/graph.ts';
import { typical } from '../../ir/sizes/axes.ts';
import { ceilDiv } from '../../ir/sizes/rounding.ts';
import { sizeOf } from '../../ir/types.ts';
import { loadAt, storeAt } from '../indexing/access.ts';
import { Index } from '../indexing/affine.ts';
import { emitInRange } from '../indexing/emit.ts';
import { repeat } from '../indexing/loops.ts';
import type { Kernel, Operand, Stored } from '../kernel/ir.ts';
import { constantOf } from '../math/index.ts';
import type { Frame } from './frame.ts';
import { scheduleCumSum } from './lines.ts';
import { placeInWorkgroup } from './workgroup.ts';

const leastShared = 64;

export function cumSumOnGpu(frame: Frame, node: NodeOf<'cumSum'>): Kernel {
  const { shape } = node.inputs[0];
  const { axis } = node.attrs;
  const { maxTeam } = frame.target.tuning;
  const length = typical(shape[axis]);
  if (sizeOf(shape.slice(axis + 1)) !== 1 || maxTeam === 1 || length < leastShared)
    return scheduleCumSum(frame, node);
  const members = Math.min(maxTeam, 2 ** Math.floor(Math.log2(length)));
  return cumSumInTeams(frame, node, [sizeOf(shape.slice(0, axis)), shape[axis]], members);
}

/** A workgroup takes a row in rounds, and sums within a round by doubling steps. */
function cumSumInTeams(
  frame: Frame,
  node: NodeOf<'cumSum'>,
  [rows, length]: number[],
  members: number,
): Kernel {
  const { k, elements } = frame;
  const [x] = node.inputs;
  const { group, member } = placeInWorkgroup(k, rows, members);
  const zero = constantOf(x.dtype, 0);
  const board = k.memory('workgroup', zero.scalar as Stored, members);
  const carry = k.variable(zero);
  const post = (value: Operand): void => {
    k.barrier();
    storeAt(k, board, member, value);
    k.barrier();
  };
  repeat(k, ceilDiv(length, members), (round) => {
    const along = round.times(members).plus(member);
    const [isInside, flat] = [
      emitInRange(k, along, length),
      group.times(length).plus(along.clamped(length)),
    ];
    let sum = k.select(isInside, elements.atFlat(x, flat), zero);
    for (let distance = 1; distance < members; distance *= 2) {
      post(sum);
      const earlier = member.minus(distance);
      sum = k.add(
        sum,
        k.select(
          emitInRange(k, earlier, members),
          loadAt(k, board, earlier.clamped(members)),
          zero,
        ),
      );
    }
    const total = k.add(k.snapshot(carry), sum);
    post(total);
    k.assign(carry, loadAt(k, board, Index.of(members - 1)));
    k.when(isInside, () => frame.store(node.outputs[0], flat, total));
  });
  return frame.finish(sizeOf([rows, members]), members);
}
