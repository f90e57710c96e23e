import { type VectorSet, vectorSetOf } from '../../../ir/target-spec.ts';
import type { CpuTarget } from '../../../ir/target.ts';
import {
  type Address,
  type Block,
  type Memory,
  type Operand,
  type RegisterType,
  type Statement,
  storedBytes,
} from '../../kernel/ir.ts';
import { pointerKey } from '../cpu/pointers.ts';
import { findTransposes, type Transpose, transposeRounds } from '../cpu/transposes.ts';
import { spell, splat, typeName, vector } from './spelling.ts';

/** Consecutive elements, as many as a vector holds, that some of a strided access falls in. */
interface Window {
  /** In elements from lane 0. */
  readonly start: number;
  /** For each lane, its position in the window, if it is there. */
  readonly positions: readonly (number | undefined)[];
}

/** Spells loads and stores. */
export class Accesses {
  /** The keys of the current loop's stepped pointers. */
  readonly pointers = new Set<string>();
  private readonly hasMasks: boolean;

  private readonly isExact: boolean;
  private readonly dialect: VectorSet;
  private readonly isHalved: boolean;

  /** A kernel with f64 in it has halved vectors, and takes none of the shortcuts. */
  constructor(target: CpuTarget, isHalved: boolean) {
    this.isHalved = isHalved;
    this.isExact = !target.mayReadPast;
    this.dialect = isHalved ? 'portable' : vectorSetOf(target);
    this.hasMasks = target.hasMaskedStores && !isHalved;
  }

  load(address: Address, result: RegisterType): string {
    const { memory, index, stride, count } = address;
    const { lanes } = result;
    if (lanes === 1) return this.lane(address, 0);
    const isNarrow = storedBytes[memory.stored] < 4;
    const byLanes = (): string => vector(result, (lane) => this.lane(address, lane), count);
    if (index.lanes > 1) return this.hasMasks && !isNarrow ? gather(address, result) : byLanes();
    if (stride === 0 || count === 1)
      return splat(result, `(${result.scalar})${this.lane(address, 0)}`);
    if (this.isExact && (stride !== 1 || count < lanes)) return byLanes();

    const whole = (start: number): string => {
      const stored = this.whole(address, start, lanes);
      return isNarrow ? this.widened(stored, memory, result) : stored;
    };
    if (stride === 1) return whole(0);
    const windows = windowsOf(address, lanes);
    if (2 * windows.length > count || this.isHalved) return byLanes();
    // Each shuffle keeps the lanes gathered so far, and adds those of one more window.
    let gathered = whole(windows[0].start);
    let sources = windows[0].positions;
    for (const { start, positions } of windows.slice(windows.length > 1 ? 1 : 0)) {
      const picks = positions.map((at, lane) =>
        at === undefined ? (sources[lane] ?? 0) : lanes + at,
      );
      gathered = `SHUFFLE(${gathered}, ${whole(start)}, ${picks.join(', ')})`;
      sources = picks.map((_, lane) => lane);
    }
    return gathered;
  }

  /** The lines that replace some of a block's loads. */
  transposes(block: Block): Map<Statement, string[]> {
    const found = this.isExact || this.isHalved ? [] : [...findTransposes(block)];
    return new Map(
      found.map(([load, transpose]) => [load, transpose ? this.transpose(transpose) : []]),
    );
  }

  store(address: Address, value: Operand): string[] {
    const { memory, index, stride, count } = address;
    const { lanes } = value;
    const x = spell(value);
    if (lanes === 1) return [`${this.lane(address, 0)} = ${x};`];
    const isNarrow = storedBytes[memory.stored] < 4;
    const narrowed = isNarrow ? `__builtin_convertvector(${x}, ${memory.stored}x${lanes})` : x;
    if (address.limit)
      return [this.maskedStore(address, 0, x, `(1 << ${spell(address.limit)}) - 1`)];
    const isContiguous = index.lanes === 1 && stride === 1;
    if (isContiguous && count === lanes) return [`${this.whole(address, 0, lanes)} = ${narrowed};`];

    if (this.hasMasks && !isNarrow && index.lanes === 1 && stride !== 0) {
      const windows = windowsOf(address, lanes);
      if (2 * windows.length <= count) return windows.map((at) => this.masked(address, x, at));
    }
    if (isContiguous && count > 2) {
      const copy = `__builtin_memcpy(&${this.lane(address, 0)}, &part, ${count * storedBytes[memory.stored]})`;
      return [
        `{ ${isNarrow ? `${memory.stored}x${lanes}` : typeName(value)} part = ${narrowed}; ${copy}; }`,
      ];
    }
    return Array.from(
      { length: count },
      (_, lane) => `${this.lane(address, lane)} = ${x}[${lane}];`,
    );
  }

  /** Compilers would widen by halves, in several steps. */
  private widened(vector: string, { stored }: Memory, result: RegisterType): string {
    const isX86 = this.dialect.startsWith('avx') && !this.isExact;
    const type = typeName(result);
    if (result.scalar === 'f32')
      return `WIDEN("${isX86 ? 'vcvtph2ps' : 'fcvtl'}", ${type}, ${vector})`;
    const instruction =
      stored === 'u16' ? 'vpmovzxwd' : stored === 'u8' ? 'vpmovzxbd' : 'vpmovsxbd';
    return isX86
      ? `WIDEN("${instruction}", ${type}, ${vector})`
      : `__builtin_convertvector(${vector}, ${type})`;
  }

  private transpose({ address, results }: Transpose): string[] {
    const [{ id, lanes }] = results;
    const type = typeName(results[0]);
    const groups = Array.from({ length: lanes / 4 }, (_, group) => 4 * group);
    const row = (lane: number): string =>
      `&${this.lane(address, Math.min(lane, address.count - 1))}`;
    const name = (round: number, at: number): string =>
      round === transposeRounds.length ? spell(results[at]) : `t${id}_${round}${at}`;
    const rows = results.map(
      (_, at) => `(${type})ROWS(${groups.map((group) => row(group + at)).join(', ')})`,
    );
    const shuffles = transposeRounds.map((shuffles, round) =>
      shuffles.map(([first, second, picks]) => {
        const all = groups.flatMap((group) =>
          picks.map((at) => group + (at < 4 ? at : at - 4 + lanes)),
        );
        return `SHUFFLE(${name(round, first)}, ${name(round, second)}, ${all.join(', ')})`;
      }),
    );
    return [rows, ...shuffles].flatMap((values, round) =>
      values.map((value, at) => `${type} ${name(round, at)} = ${value};`),
    );
  }

  private masked(address: Address, value: string, { start, positions }: Window): string {
    const picks = positions.map((_, at) => Math.max(0, positions.indexOf(at)));
    const placed =
      address.stride === 1 ? value : `SHUFFLE(${value}, ${value}, ${picks.join(', ')})`;
    const mask = positions.reduce(
      (bits: number, at) => (at === undefined ? bits : bits | (1 << at)),
      0,
    );
    return this.maskedStore(address, start, placed, `0x${mask.toString(16)}`);
  }

  private maskedStore(address: Address, start: number, value: string, mask: string): string {
    const pointer = `(void *)&${this.element(address, start)}`;
    return `__builtin_ia32_storeups512_mask(${pointer}, (f32x16)${value}, ${mask});`;
  }

  private whole(address: Address, start: number, lanes: number): string {
    return `*(${address.memory.stored}x${lanes}u *)&${this.element(address, start)}`;
  }

  private lane(address: Address, lane: number): string {
    const { memory, index, offset, stride } = address;
    if (index.lanes === 1) return this.element(address, lane * stride);
    return `(m${memory.id} + ${spell(index)}[${lane}])[${offset}]`;
  }

  /** The constant part stays out of the wrapping index, so that it can be a displacement. */
  private element(address: Address, distance: number): string {
    const key = pointerKey(address);
    const { memory, index, offset } = address;
    const pointer = this.pointers.has(key) ? `p${key}` : `(m${memory.id} + ${spell(index)})`;
    return `${pointer}[${offset + distance}]`;
  }
}

function gather({ memory, index, offset, count }: Address, result: RegisterType): string {
  const mask = `0x${(2 ** count - 1).toString(16)}`;
  const args = `(f32x16){0}, m${memory.id} + ${offset}, ${spell(index)}, ${mask}, 4`;
  return `(${typeName(result)})__builtin_ia32_gathersiv16sf(${args})`;
}

/** Each starts at an element that is in bounds, so it ends within the padding after the buffer. */
function windowsOf({ stride, count }: Address, lanes: number): Window[] {
  const distances = Array.from({ length: count }, (_, lane) => lane * stride);
  const windows: Window[] = [];
  for (const start of distances.toSorted((a, b) => a - b)) {
    if (windows.length > 0 && start < windows.at(-1)!.start + lanes) continue;
    const positions = Array.from({ length: lanes }, (_, lane) => {
      const position = lane * stride - start;
      return lane < count && position >= 0 && position < lanes ? position : undefined;
    });
    windows.push({ start, positions });
  }
  return windows;
}
