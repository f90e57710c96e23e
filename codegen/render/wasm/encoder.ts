import { opcodes } from './opcodes.ts';

const valueTypes = { i32: 0x7f, f32: 0x7d, f64: 0x7c, v128: 0x7b };
export type ValueType = keyof typeof valueTypes;

/** The immediate of a block that takes and leaves nothing. */
export const noResult = 0x40;

/** A sequence of instructions in the binary format. */
export class Code {
  readonly bytes: number[] = [];

  op(name: string, ...immediates: number[]): this {
    const opcode = opcodes.get(name);
    if (!opcode) throw new Error(`Wasm has no instruction ${name}.`);
    if (opcode.prefix) this.bytes.push(opcode.prefix, ...unsigned(opcode.code));
    else this.bytes.push(opcode.code);
    for (const immediate of immediates) this.bytes.push(...unsigned(immediate));
    return this;
  }

  /** A load or store, which promises no alignment. */
  access(name: string, offset: number, ...lane: number[]): this {
    return this.op(name, 0, offset, ...lane);
  }

  i32(value: number): this {
    return this.op('i32.const').raw(signed(value | 0));
  }

  f32(value: number): this {
    return this.op('f32.const').raw(new Uint8Array(Float32Array.of(value).buffer));
  }

  f64(value: number): this {
    return this.op('f64.const').raw(new Uint8Array(Float64Array.of(value).buffer));
  }

  /** The same 32 bits in each lane. */
  v128(word: number): this {
    return this.op('v128.const').raw(new Uint8Array(new Uint32Array(4).fill(word).buffer));
  }

  private raw(bytes: Iterable<number>): this {
    this.bytes.push(...bytes);
    return this;
  }
}

/** A function from f64s to an f64. */
export interface Import {
  readonly module: string;
  readonly name: string;
  readonly arity: number;
}

/** A module that imports `env.memory` and exports one function, `run`, of i32 parameters. */
export interface Module {
  readonly imports: readonly Import[];
  /** Mutable v128 globals, by the word that each repeats. */
  readonly globals: readonly number[];
  readonly parameters: number;
  readonly locals: readonly ValueType[];
  readonly code: Code;
}

const preamble = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const sections = { type: 1, import: 2, function: 3, global: 6, export: 7, code: 10 };
const kinds = { function: 0, memory: 2 };
const hasMaximum = 1;
const mutable = 1;
const maxPages = 65536;

export function encodeModule({ imports, globals, parameters, locals, code }: Module): Uint8Array {
  // An import's type has the index of its arity.
  const types = [
    functionType(Array(parameters).fill('i32'), []),
    functionType(['f64'], ['f64']),
    functionType(['f64', 'f64'], ['f64']),
  ];
  const functions = imports.map(({ module, name, arity }) =>
    text(module).concat(text(name), kinds.function, arity),
  );
  // The runtime expects the memory to be the last import, where it marks it as shared.
  const memory = text('env').concat(
    text('memory'),
    kinds.memory,
    hasMaximum,
    0,
    unsigned(maxPages),
  );
  const vectors = globals.map((word) =>
    [valueTypes.v128, mutable].concat(new Code().v128(word).op('end').bytes),
  );
  const declarations = list(locals.map((type) => [1, valueTypes[type]]));
  return Uint8Array.from(
    preamble.concat(
      section(sections.type, types),
      section(sections.import, [...functions, memory]),
      section(sections.function, [[0]]),
      section(sections.global, vectors),
      section(sections.export, [text('run').concat(kinds.function, unsigned(imports.length))]),
      section(sections.code, [sized(declarations.concat(code.bytes, new Code().op('end').bytes))]),
    ),
  );
}

function functionType(parameters: ValueType[], results: ValueType[]): number[] {
  const encode = (types: ValueType[]): number[] => sized(types.map((type) => valueTypes[type]));
  return [0x60, ...encode(parameters), ...encode(results)];
}

function section(id: number, entries: number[][]): number[] {
  return [id].concat(sized(list(entries)));
}

function list(entries: number[][]): number[] {
  return unsigned(entries.length).concat(...entries);
}

function sized(bytes: number[]): number[] {
  return unsigned(bytes.length).concat(bytes);
}

function text(ascii: string): number[] {
  return sized([...ascii].map((character) => character.charCodeAt(0)));
}

/** LEB128. */
function unsigned(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...unsigned(value >>> 7)];
}

function signed(value: number): number[] {
  const isLast = value >= -0x40 && value < 0x40;
  return isLast ? [value & 0x7f] : [(value & 0x7f) | 0x80, ...signed(value >> 7)];
}
