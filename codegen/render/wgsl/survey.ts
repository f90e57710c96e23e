import { plus, times, total } from '../../../ir/sizes/arithmetic.ts';
import { largestBy } from '../../../ir/sizes/axes.ts';
import { isFixed, type Size } from '../../../ir/sizes/polynomial.ts';
import type { Address, Block, Kernel, Memory, Statement } from '../../kernel/ir.ts';

/** How one task uses a memory. Counts are estimates, with loops multiplied out. */
export interface Use {
  readonly memory: Memory;
  /** Loads of four neighbours that start at a multiple of four. */
  quadLoads: number;
  /** Elements loaded in any other way. */
  singleLoads: number;
  hasQuadStores: boolean;
  hasSingleStores: boolean;
}

export interface Survey {
  /** For the memories that are used, in the kernel's order. */
  readonly uses: readonly Use[];
  /** Tests of a loop's condition that one task makes, as far as its bounds are known. */ readonly iterations: Size;
  readonly hasBarrier: boolean;
  readonly hasShuffle: boolean;
}

/** The trips taken for a loop whose bounds are computed. */
const assumedTrips = 32;

export function survey(kernel: Kernel): Survey {
  const uses = new Map<Memory, Use>();
  let hasBarrier = false;
  let hasShuffle = false;

  function useOf(memory: Memory): Use {
    const unused = { quadLoads: 0, singleLoads: 0, hasQuadStores: false, hasSingleStores: false };
    if (!uses.has(memory)) uses.set(memory, { memory, ...unused });
    return uses.get(memory)!;
  }

  /** Records a statement that runs `runs` times, and returns the iterations of one run. */
  function visit(statement: Statement, runs: number): Size {
    switch (statement.kind) {
      case 'load': {
        const { address, result } = statement;
        const use = useOf(address.memory);
        if (isQuad(address, result.lanes)) use.quadLoads += runs;
        else use.singleLoads += runs * Math.min(address.count, result.lanes);
        return 0;
      }
      case 'store': {
        const { address, value } = statement;
        const use = useOf(address.memory);
        if (isQuad(address, value.lanes) && address.count >= 4) use.hasQuadStores = true;
        else use.hasSingleStores = true;
        return 0;
      }
      case 'loop': {
        const { start, stop, step, body } = statement;
        if (start.kind !== 'literal' || stop.kind !== 'literal') {
          const { trips = 1 } = statement;
          const inner = visitAll(body, runs * assumedTrips);
          return isFixed(trips) && isFixed(inner)
            ? 1 + inner
            : plus(1, times(trips, plus(1, inner)));
        }
        const trips = Math.max(0, Math.ceil((stop.value - start.value) / step));
        return plus(1, times(trips, plus(1, visitAll(body, runs * trips))));
      }
      case 'if':
        return largestBy(
          [statement.ifTrue, statement.ifFalse].map((block) => visitAll(block, runs)),
          (iterations) => iterations,
        );
      default:
        hasBarrier ||= statement.kind === 'barrier';
        hasShuffle ||= statement.kind === 'compute' && statement.instruction === 'shuffleXor';
        return 0;
    }
  }

  function visitAll(block: Block, runs: number): Size {
    return total(block.map((statement) => visit(statement, runs)));
  }

  const iterations = visitAll([...kernel.setup, ...kernel.body], 1);
  const ordered = [...uses.values()].sort((a, b) => a.memory.id - b.memory.id);
  return { uses: ordered, iterations, hasBarrier, hasShuffle };
}

/** Whether the lanes are neighbours, and the first is at a multiple of `size`. */
export function isAlignedRun(address: Address, size: number): boolean {
  const { index, offset, stride, alignment } = address;
  if (index.lanes !== 1 || stride !== 1) return false;
  if (index.kind === 'literal') return (index.value + offset) % size === 0;
  return alignment % size === 0 && offset % size === 0;
}

export function isQuad(address: Address, lanes: number): boolean {
  return lanes === 4 && isAlignedRun(address, 4);
}
