import type { NodeOf } from '../../../ir/graph.ts';
import { range } from '../../../ir/shapes.ts';
import { divides, minus } from '../../../ir/sizes/arithmetic.ts';
import { intervalOf, type Size } from '../../../ir/sizes/polynomial.ts';
import { ceilDiv, floorDiv } from '../../../ir/sizes/rounding.ts';
import { type Shape, sizeOf } from '../../../ir/types.ts';
import { Index } from '../../indexing/affine.ts';
import { emitIndex } from '../../indexing/emit.ts';
import { everyIndex, taskIn } from '../../indexing/loops.ts';
import { KernelBuilder } from '../../kernel/builder.ts';
import type { Kernel, Operand } from '../../kernel/ir.ts';
import { acrossLanes, sumsOfVectors } from '../../kernel/shuffles.ts';
import { Frame } from '../frame.ts';
import { Attention, type Stretch } from './problem.ts';

/** Fewer keys than this are not worth a part of their own. */
const leastShare = 64;

/** What a query has made of the keys so far. Each lane of `total` has summed its own keys. */
export interface Running {
  readonly peak: Operand;
  readonly total: Operand;
  readonly mixed: readonly Operand[];
}

/** The invocations that take some queries together. */
export interface Crew {
  readonly size: number;
  /** The most queries that it has registers for, and whether they may be neighbours. */
  readonly mostQueries: number;
  readonly takesNeighbours: boolean;
  /** The keys that it takes in a round, and the first of those that are this member's. */
  readonly keys: number;
  readonly firstKey: Index;
  placeIn(grid: Shape): Index[];
  /** This member's share of rows. */
  rowsOf(problem: Attention): Pick<Attention, 'row' | 'zeroRow' | 'storeRow'>;
  /** From the dot products of this member's shares, those of the whole rows. */
  wholeProducts(shares: readonly Operand[]): readonly Operand[];
  /** From what this member has made of its keys, the same for all keys. */
  joined(problem: Attention, own: Running): Running;
  /** Runs `store` in one member. */
  once(store: () => void): void;
}

function alone({ k, lanes, target }: Frame, { inputs: [q, , v] }: NodeOf<'attention'>): Crew {
  const fitting = Math.floor(target.tuning.attentionElements / (q.shape.at(-1)! + v.shape.at(-1)!));
  return {
    size: 1,
    mostQueries: Math.max(1, Math.min(4, fitting)),
    takesNeighbours: target.runsInLockstep,
    keys: lanes,
    firstKey: Index.of(0),
    placeIn: (grid) => taskIn(k, grid),
    rowsOf: (problem) => problem,
    wholeProducts: (shares) => shares,
    joined: (_, own) => own,
    once: (store) => store(),
  };
}

/**
 * A task keeps a few queries in registers, with vectors along their size, and takes a vector's worth
 * of keys at a time. The queries are those of heads that share keys, or else neighbours.
 */
export function attendByRows(
  frame: Frame,
  node: NodeOf<'attention'>,
  crew = alone(frame, node),
): Kernel {
  const { k, lanes } = frame;
  const [q, keys, values] = node.inputs;
  const [result, statistics] = node.outputs;
  const [members, queries] = q.shape.slice(-3);
  const [most, parts] = [crew.mostQueries, node.attrs.parts ?? 1];
  const together = range(1, most + 1).findLast((count) => divides(count, members))!;
  const neighbours =
    together === 1 && crew.takesNeighbours ? Math.min(most, intervalOf(queries).most) : 1;
  const grid = [
    ...q.shape.slice(0, -3),
    parts,
    floorDiv(members, together),
    ceilDiv(queries, neighbours),
  ];
  const place = crew.placeIn(grid);
  const [part, heads, block] = place.slice(-3);
  const problem = new Attention(frame, node.inputs, node.attrs, place.slice(0, -3));
  const held = crew.rowsOf(problem);
  const rows = everyIndex([together, neighbours]).map(([head, neighbour]) => {
    const [member, query] = [
      heads.times(together).plus(head),
      block.times(neighbours).plus(neighbour).clamped(queries),
    ];
    const [peak, total] = [-Infinity, 0].map((value) => k.variable(problem.constant(value)));
    return {
      member,
      query,
      own: held.row(q, member, query),
      peak,
      total,
      mixed: held.zeroRow(values),
    };
  });

  const seen = shareOf(k, problem.keysFor(rows[0].query, rows.at(-1)!.query), part, parts);
  problem.forBlocks(seen, keys, crew.keys, (start, count) => {
    const first = start.plus(crew.firstKey);
    const last = k.sub(seen.stop, 1);
    const each = range(0, lanes).map((lane) =>
      Index.register(k.op('min', emitIndex(k, first.plus(lane)), last), keys.shape.at(-2)!),
    );
    const partials = each.map((key) => {
      const other = held.row(keys, key);
      return rows.map(({ own }) => problem.laneProducts(own, other));
    });
    const inRound = crew.firstKey.plus(Index.lane(lanes, lanes));
    const isKey = k.compare('lt', emitIndex(k, inRound), emitIndex(k, count));
    const products = crew.wholeProducts(
      rows.map((_, row) =>
        sumsOfVectors(
          k,
          partials.map((ofKey) => ofKey[row]),
        ),
      ),
    );
    const weights = rows.map(({ member, query, peak, total, mixed }, row) => {
      const { score } = problem.score(products[row], {
        member,
        query,
        key: first.plus(Index.lane(lanes, lanes)),
      });
      const scores = k.select(isKey, score, -Infinity);
      const greatest = k.op('max', peak, acrossLanes(k, scores, 'max'));
      const shift = problem.shiftFor(greatest);
      const [decay, weight] = [peak, scores].map((x) => problem.exp(k.sub(x, shift)));
      k.assign(peak, greatest);
      k.assign(total, k.op('multiplyAdd', total, decay, weight));
      for (const sum of mixed) k.assign(sum, k.mul(sum, decay));
      return weight;
    });
    each.forEach((key, lane) => {
      const other = held.row(values, key);
      rows.forEach(({ mixed }, row) => {
        const weight = k.extract(weights[row], lane);
        mixed.forEach((sum, step) => k.assign(sum, k.op('multiplyAdd', weight, other[step], sum)));
      });
    });
  });

  for (const { member, query, ...own } of rows) {
    const { peak, total, mixed } = crew.joined(problem, own);
    const { statistics: both, factor } = problem.conclude(peak, acrossLanes(k, total, 'add'));
    crew.once(() =>
      both.forEach((x, i) =>
        frame.store(statistics, problem.flatAt(statistics, part, member, query, Index.of(i)), x),
      ),
    );
    const scaled = mixed.map((sum) => k.mul(sum, factor));
    held.storeRow(result, scaled, part, member, query);
  }
  return frame.finish(sizeOf([...grid, crew.size]), crew.size > 1 ? crew.size : undefined);
}

function shareOf(k: KernelBuilder, { start, stop }: Stretch, part: Index, parts: Size): Stretch {
  if (parts === 1) return { start, stop };
  const even = k.div(k.add(k.op('max', k.sub(stop, start), 0), minus(parts, 1)), parts);
  const share = k.op('max', even, leastShare);
  const first = k.add(start, k.mul(share, emitIndex(k, part)));
  return { start: first, stop: k.op('min', k.add(first, share), stop) };
}
