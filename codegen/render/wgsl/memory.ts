import { range } from '../../../ir/shapes.ts';
import { intervalOf, isFixed } from '../../../ir/sizes/polynomial.ts';
import { type Address, type RegisterType, scalarIn } from '../../kernel/ir.ts';
import { type Layout, textureSide } from './layout.ts';
import { isAlignedRun, isQuad } from './survey.ts';
import { typeName } from './values.ts';

/** An address, with its memory's layout and the text of its index. */
export interface Access {
  readonly address: Address;
  readonly layout: Layout;
  readonly index: string;
}

/** Where an element is: an entry of the array or texture, and a part of that entry. */
interface Place {
  readonly entry: string;
  readonly part: string;
}

/** The runtime reads argument declarations back, to learn what to bind: see its `bindingsOf`. */
export function declareMemory(layout: Layout): string {
  const { memory, width, isTexture } = layout;
  const name = `m${memory.id}`;
  const entries = isFixed(memory.length)
    ? Math.max(1, Math.ceil(memory.length / width))
    : undefined;
  const binding = `@group(0) @binding(${memory.id})`;
  if (isTexture) {
    const format = holdsQuads(layout) ? 'rgba32uint' : 'r32uint';
    return [
      `${binding} var ${name}: texture_storage_2d<${format}, read>; // ${entries} texels`,
      `fn read_${name}(at: i32) -> ${entryType(layout)} {`,
      `  let texel = vec2(at & ${textureSide - 1}, at >> ${Math.log2(textureSide)});`,
      `  return bitcast<${entryType(layout)}>(textureLoad(${name}, texel)${holdsQuads(layout) ? '' : '.x'});`,
      '}',
    ].join('\n');
  }
  const array = `${name}: array<${isAtomic(layout) ? 'atomic<u32>' : entryType(layout)}${entries ? `, ${entries}` : ''}>;`;
  if (memory.space === 'local') return `var<private> ${array}`;
  if (memory.space === 'workgroup') return `var<workgroup> ${array}`;
  return `${binding} var<storage, ${memory.writable ? 'read_write' : 'read'}> ${array}`;
}

export function spellLoad(access: Access, type: RegisterType): string {
  const { address, layout } = access;
  if (layout.width === 4 && isQuad(address, type.lanes)) {
    const entry = readEntry(layout, placeOf(access, 0).entry);
    return layout.isPacked ? unpacked(layout, `vec4(${entry})`, 'vec4(0u, 1u, 2u, 3u)', 4) : entry;
  }
  if (type.lanes === 1) return readElement(access, 0);
  const lanes = Array.from({ length: type.lanes }, (_, lane) =>
    lane < address.count ? readElement(access, lane) : '0',
  );
  return `${typeName(type)}(${lanes.join(', ')})`;
}

export function spellStore(access: Access, value: string, type: RegisterType): string[] {
  const { address, layout } = access;
  const count = Math.min(address.count, type.lanes);
  const laneOf = (lane: number): string => (type.lanes === 1 ? value : `${value}[${lane}]`);
  if (layout.isPacked) return storePacked(access, count, laneOf);
  const write = (lane: number, text: string): string => {
    return `m${layout.memory.id}[${placeOf(access, lane).entry}] = ${narrowed(layout, text)};`;
  };
  if (layout.width === 4) return [write(0, value)];
  return Array.from({ length: count }, (_, lane) => write(lane, laneOf(lane)));
}

/** Two tasks may own parts of one word, so a lone part is changed atomically. */
function storePacked(access: Access, count: number, laneOf: (lane: number) => string): string[] {
  const { width, memory } = access.layout;
  const [bits, mask] = [32 / width, `${2 ** (32 / width) - 1}u`];
  const isAligned = isAlignedRun(access.address, width);
  const low = (lane: number): string => `(bitcast<u32>(${laneOf(lane)}) & ${mask})`;
  const lines: string[] = [];
  for (let lane = 0; lane < count; lane++) {
    const { entry, part } = placeOf(access, lane);
    const word = `&m${memory.id}[${entry}]`;
    if (isAligned && lane % width === 0 && lane + width <= count) {
      const parts = range(0, width).map((at) => `(${low(lane + at)} << ${bits * at}u)`);
      lines.push(`atomicStore(${word}, ${parts.join(' | ')});`);
      lane += width - 1;
    } else {
      lines.push(`atomicAnd(${word}, ~(${mask} << (${bits}u * u32(${part}))));`);
      lines.push(`atomicOr(${word}, ${low(lane)} << (${bits}u * u32(${part})));`);
    }
  }
  return lines;
}

function readElement(access: Access, lane: number): string {
  const { layout } = access;
  const { entry, part } = placeOf(access, lane);
  const whole = readEntry(layout, entry);
  if (layout.isPacked) return unpacked(layout, whole, `u32(${part})`, 1);
  return layout.width === 4 ? `${whole}[${part}]` : whole;
}

/** Moves a part to the top of its word and back, which extends it. */
function unpacked({ memory, width }: Layout, word: string, part: string, lanes: number): string {
  const [bits, words] = [32 / width, typeName({ scalar: 'u32', lanes })];
  const top = `${word} << (${32 - bits}u - ${bits}u * ${part})`;
  const signed = memory.stored === 'i8' ? `bitcast<${typeName({ scalar: 'i32', lanes })}>` : '';
  return `${typeName({ scalar: scalarIn(memory), lanes })}(${signed}(${top}) >> ${words}(${32 - bits}u))`;
}

function holdsQuads({ width, isPacked }: Layout): boolean {
  return width === 4 && !isPacked;
}

function readEntry(layout: Layout, entry: string): string {
  const name = `m${layout.memory.id}`;
  if (layout.isTexture) return `read_${name}(${entry})`;
  if (layout.isHalves) return `pack2x16float(vec2(f32(${name}[${entry}]), 0.0))`;
  return isAtomic(layout) ? `atomicLoad(&${name}[${entry}])` : `${name}[${entry}]`;
}

function placeOf({ address, layout, index }: Access, lane: number): Place {
  const { width, memory } = layout;
  const isGather = address.index.lanes > 1;
  const offset = address.offset + (isGather ? 0 : lane * address.stride);
  if (address.index.kind === 'literal') {
    // A constant index out of bounds is a compile error, even in a branch that is never taken.
    const at = Math.max(
      0,
      Math.min(address.index.value + offset, intervalOf(memory.length).most - 1),
    );
    return { entry: `${Math.floor(at / width)}`, part: `${at % width}` };
  }
  const base = isGather ? `${index}[${lane}]` : index;
  if (width === 1) return { entry: plus(base, offset), part: '0' };
  const shift = Math.log2(width);
  if (!isGather && address.alignment % width === 0) {
    return {
      entry: plus(`(${base} >> ${shift})`, offset >> shift),
      part: `${offset & (width - 1)}`,
    };
  }
  const at = `(${plus(base, offset)})`;
  return { entry: `${at} >> ${shift}`, part: `${at} & ${width - 1}` };
}

function plus(base: string, offset: number): string {
  return offset === 0 ? base : `${base} + ${offset}`;
}

function narrowed(layout: Layout, value: string): string {
  // Naga has no bitcast to vec2<f16>.
  if (layout.isHalves) return `f16(unpack2x16float(${value}).x)`;
  return layout.memory.stored === 'u16' ? `${value} & ${entryType(layout)}(0xffffu)` : value;
}

function isAtomic({ memory, isPacked }: Layout): boolean {
  return isPacked && memory.writable;
}

function entryType({ memory, width, isHalves, isPacked }: Layout): string {
  if (isHalves) return 'f16';
  return isPacked ? 'u32' : typeName({ scalar: scalarIn(memory), lanes: width });
}
