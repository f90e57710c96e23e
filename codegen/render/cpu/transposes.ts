import type { Address, Block, Register, Statement } from '../../kernel/ir.ts';
import { pointerKey } from './pointers.ts';
import { storedBytes } from '../../kernel/ir.ts';

type Load = Extract<Statement, { kind: 'load' }>;

/** Four strided loads of neighbouring columns, which read four consecutive elements a lane. */
export interface Transpose {
  /** Of the first column. */
  readonly address: Address;
  readonly results: readonly Register[];
}

/**
 * Finds loads that can be done by rows and then shuffled, in a quarter of the instructions. The
 * earliest load of each four maps to their transpose, and the others to nothing.
 */
export function findTransposes(block: Block): Map<Statement, Transpose | undefined> {
  const families = new Map<string, Map<number, Load>>();
  const positions = new Map<Load, number>();
  // An index may be a variable, which any of these statements may change.
  let stretch = 0;
  block.forEach((statement, position) => {
    if (['assign', 'loop', 'if'].includes(statement.kind)) stretch++;
    if (statement.kind !== 'load' || !isColumn(statement.address)) return;
    const { address } = statement;
    const key = `${stretch} ${pointerKey(address)} ${address.stride} ${address.count}`;
    const column = address.offset + (address.index.kind === 'literal' ? address.index.value : 0);
    families.set(key, (families.get(key) ?? new Map()).set(column, statement));
    positions.set(statement, position);
  });

  const found = new Map<Statement, Transpose | undefined>();
  for (const family of families.values()) {
    for (const column of [...family.keys()].sort((a, b) => a - b)) {
      const loads = [0, 1, 2, 3].flatMap((next) => family.get(column + next) ?? []);
      if (loads.length < 4 || found.has(loads[0])) continue;
      for (const load of loads) found.set(load, undefined);
      const earliest = loads.reduce((a, b) => (positions.get(a)! < positions.get(b)! ? a : b));
      const results = loads.map(({ result }) => result);
      found.set(earliest, { address: loads[0].address, results });
    }
  }
  return found;
}

function isColumn({ memory, index, stride, count }: Address): boolean {
  const isWords = storedBytes[memory.stored] === 4;
  return isWords && !memory.writable && index.lanes === 1 && Math.abs(stride) >= 4 && count > 2;
}

/**
 * Within each group of four lanes, a transpose is two rounds of four shuffles. Each takes two
 * vectors of the round before, with the second's lanes numbered from 4.
 */
export const transposeRounds: readonly (readonly [number, number, number[]])[][] = [
  [
    [0, 1, [0, 4, 1, 5]],
    [0, 1, [2, 6, 3, 7]],
    [2, 3, [0, 4, 1, 5]],
    [2, 3, [2, 6, 3, 7]],
  ],
  [
    [0, 2, [0, 1, 4, 5]],
    [0, 2, [2, 3, 6, 7]],
    [1, 3, [0, 1, 4, 5]],
    [1, 3, [2, 3, 6, 7]],
  ],
];
