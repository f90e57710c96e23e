import {
  type Address,
  type Memory,
  type Operand,
  type Stored,
  storedBytes,
} from '../../kernel/ir.ts';
import { type Pointer, pointerKey } from '../cpu/pointers.ts';
import { type Transpose, transposeRounds } from '../cpu/transposes.ts';
import type { Code } from './encoder.ts';
import type { Locals } from './locals.ts';

const scalarAccess: Record<Stored, { load: string; store: string }> = {
  f32: { load: 'f32.load', store: 'f32.store' },
  f64: { load: 'f64.load', store: 'f64.store' },
  i32: { load: 'i32.load', store: 'i32.store' },
  u32: { load: 'i32.load', store: 'i32.store' },
  u16: { load: 'i32.load16_u', store: 'i32.store16' },
  i8: { load: 'i32.load8_s', store: 'i32.store8' },
  u8: { load: 'i32.load8_u', store: 'i32.store8' },
};

/** Writes loads and stores. Byte addresses are unsigned and wrap, so they reach all 4 GiB. */
export class Accesses {
  private readonly locals: Locals;
  /** By memory id, the local that holds its address. */
  private readonly bases: readonly number[];
  /** The locals of the current loop's stepped pointers. */
  private readonly pointers = new Map<string, number>();

  constructor(locals: Locals, bases: readonly number[]) {
    this.locals = locals;
    this.bases = bases;
  }

  startPointer({ key, memory, index }: Pointer): void {
    const { locals } = this;
    locals.code.i32(index.constant);
    for (const [register, factor] of index.terms) {
      locals.push(register).i32(factor).op('i32.mul').op('i32.add');
    }
    const local = locals.acquire('i32');
    this.indexToAddress(memory).op('local.set', local);
    this.pointers.set(key, local);
  }

  /** Ends an iteration, and with it the code that uses the pointer. */
  stepPointer({ key, memory, advance }: Pointer): void {
    const local = this.pointers.get(key)!;
    const bytes = Math.imul(advance, storedBytes[memory.stored]);
    this.locals.code.op('local.get', local).i32(bytes).op('i32.add').op('local.set', local);
    this.locals.release(local);
    this.pointers.delete(key);
  }

  /** Leaves the value on the stack. */
  load(address: Address, lanes: number): Code {
    const { memory, index, stride, count } = address;
    if (lanes === 1) return this.read(scalarAccess[memory.stored].load, address);
    if (index.lanes > 1) return this.loadByLanes(address);
    if (stride === 0 || count === 1) return this.loadSplat(address);
    const bytes = storedBytes[memory.stored];
    if (stride === 1 && bytes === 1) {
      const extend = `i16x8.extend_low_i8x16_${memory.stored === 'i8' ? 's' : 'u'}`;
      return this.read('v128.load32_zero', address).op(extend).op('i32x4.extend_low_i16x8_s');
    }
    if (stride === 1) return this.read(bytes === 2 ? 'v128.load16x4_u' : 'v128.load', address);
    if (bytes < 4 || count < 4) return this.loadByLanes(address);
    if (stride === 2) {
      this.read('v128.load', address);
      this.read('v128.load', address, 2);
      return this.shuffle(4, [0, 2, 4, 6]);
    }
    if (stride === -1) {
      this.read('v128.load', address, 3).v128(0);
      return this.shuffle(4, [3, 2, 1, 0]);
    }
    return this.loadByLanes(address);
  }

  loadSplat(address: Address): Code {
    const { stored } = address.memory;
    if (storedBytes[stored] >= 4)
      return this.read(`v128.load${8 * storedBytes[stored]}_splat`, address);
    return this.read(scalarAccess[stored].load, address).op('i32x4.splat');
  }

  /** Defines the results. */
  transpose({ address, results }: Transpose): void {
    const { locals } = this;
    const keep = (code: Code): number => {
      const local = locals.acquire('v128');
      code.op('local.set', local);
      return local;
    };
    const row = (lane: number): Code =>
      this.read('v128.load', address, Math.min(lane, address.count - 1));
    let vectors = results.map((_, lane) => keep(row(lane)));
    for (const round of transposeRounds) {
      const sources = vectors;
      vectors = round.map(([first, second, lanes]) => {
        locals.code.op('local.get', sources[first]).op('local.get', sources[second]);
        return keep(this.shuffle(4, lanes));
      });
      for (const local of sources) locals.release(local);
    }
    results.forEach((result, column) => {
      locals.code.op('local.get', vectors[column]);
      locals.release(vectors[column]);
      locals.define(result);
    });
  }

  store(address: Address, value: Operand): void {
    const { memory, index, stride, count } = address;
    const write = (name: string, lane: number, ...part: number[]): void => {
      const offset = this.locate(address, lane);
      this.locals.push(value).access(name, offset, ...part);
    };
    if (value.lanes === 1) return write(scalarAccess[memory.stored].store, 0);

    const bytes = storedBytes[memory.stored];
    const isContiguous = index.lanes === 1 && stride === 1;
    if (bytes === 8) {
      if (isContiguous && count === 2) return write('v128.store', 0);
      for (let lane = 0; lane < count; lane++) write('v128.store64_lane', lane, lane);
      return;
    }
    if (isContiguous && count === 4) {
      if (bytes === 4) return write('v128.store', 0);
      const offset = this.locate(address, 0);
      this.locals.push(value, value);
      const lowest = Array.from({ length: 16 / bytes }, (_, at) => ((at % 4) * 4) / bytes);
      this.shuffle(bytes, lowest).access(`v128.store${32 * bytes}_lane`, offset, 0);
      return;
    }
    const hasPair = isContiguous && bytes === 4 && count >= 2;
    if (hasPair) write('v128.store64_lane', 0, 0);
    for (let lane = hasPair ? 2 : 0; lane < count; lane++) {
      write(`v128.store${8 * bytes}_lane`, lane, (4 * lane) / bytes);
    }
  }

  private loadByLanes(address: Address): Code {
    const { code } = this.locals;
    const { stored } = address.memory;
    if (storedBytes[stored] === 1) {
      this.loadSplat(address);
      for (let lane = 1; lane < address.count; lane++) {
        this.read(scalarAccess[stored].load, address, lane).op('i32x4.replace_lane', lane);
      }
      return code;
    }
    const isHalf = stored === 'u16';
    // Each instruction takes its address from beneath the vector, so all go on the stack first.
    const offsets: number[] = [];
    for (let lane = address.count - 1; lane >= 0; lane--)
      offsets[lane] = this.locate(address, lane);
    if (isHalf) code.v128(0);
    offsets.forEach((offset, lane) => {
      if (isHalf) code.access('v128.load16_lane', offset, 2 * lane);
      else if (lane === 0) code.access(`v128.load${8 * storedBytes[stored]}_zero`, offset);
      else code.access(`v128.load${8 * storedBytes[stored]}_lane`, offset, lane);
    });
    return code;
  }

  private read(name: string, address: Address, lane = 0): Code {
    return this.locals.code.access(name, this.locate(address, lane));
  }

  /** Pushes a lane's address, but for a constant part that it returns for use as an immediate. */
  private locate(address: Address, lane: number): number {
    const { memory, index, offset, stride } = address;
    const { code } = this.locals;
    const pointer = this.pointers.get(pointerKey(address));
    let elements = index.lanes > 1 ? offset : offset + lane * stride;
    if (pointer !== undefined) {
      code.op('local.get', pointer);
    } else if (index.kind === 'literal') {
      code.op('local.get', this.bases[memory.id]);
      elements += index.value;
    } else {
      // Engines compute equal addresses once.
      this.locals.push(index);
      if (index.lanes > 1) code.op('i32x4.extract_lane', lane);
      this.indexToAddress(memory);
    }
    const bytes = elements * storedBytes[memory.stored];
    if (bytes >= 0 && bytes < 2 ** 31) return bytes;
    code.i32(bytes).op('i32.add');
    return 0;
  }

  private indexToAddress({ id, stored }: Memory): Code {
    const { code } = this.locals;
    code.i32(Math.log2(storedBytes[stored])).op('i32.shl');
    return code.op('local.get', this.bases[id]).op('i32.add');
  }

  /** Picks lanes of `width` bytes from the two vectors on the stack. */
  private shuffle(width: number, lanes: readonly number[]): Code {
    const bytesOf = (lane: number): number[] =>
      Array.from({ length: width }, (_, byte) => lane * width + byte);
    return this.locals.code.op('i8x16.shuffle', ...lanes.flatMap(bytesOf));
  }
}
