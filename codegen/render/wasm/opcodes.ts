/** Each entry names consecutive opcodes, starting from its number. */
type Runs = readonly (readonly [first: number, names: string])[];

const plain: Runs = [
  [0x02, 'block loop if else'],
  [0x0b, 'end br br_if'],
  [0x10, 'call'],
  [0x1b, 'select'],
  [0x20, 'local.get local.set local.tee global.get'],
  [0x28, 'i32.load i64.load f32.load f64.load'],
  [0x2c, 'i32.load8_s i32.load8_u i32.load16_s i32.load16_u'],
  [0x36, 'i32.store i64.store f32.store f64.store i32.store8 i32.store16'],
  [0x41, 'i32.const i64.const f32.const f64.const i32.eqz i32.eq i32.ne'],
  [0x48, 'i32.lt_s i32.lt_u i32.gt_s i32.gt_u i32.le_s i32.le_u i32.ge_s'],
  [0x5b, 'f32.eq f32.ne f32.lt f32.gt f32.le f32.ge f64.eq f64.ne f64.lt f64.gt f64.le'],
  [0x6a, 'i32.add i32.sub i32.mul i32.div_s i32.div_u i32.rem_s i32.rem_u'],
  [0x71, 'i32.and i32.or i32.xor i32.shl i32.shr_s i32.shr_u'],
  [0x8b, 'f32.abs f32.neg f32.ceil f32.floor f32.trunc f32.nearest f32.sqrt'],
  [0x92, 'f32.add f32.sub f32.mul f32.div'],
  [0x99, 'f64.abs f64.neg f64.ceil f64.floor f64.trunc f64.nearest f64.sqrt'],
  [0xa0, 'f64.add f64.sub f64.mul f64.div'],
  [0xb2, 'f32.convert_i32_s f32.convert_i32_u'],
  [0xb6, 'f32.demote_f64 f64.convert_i32_s f64.convert_i32_u'],
  [0xbb, 'f64.promote_f32 i32.reinterpret_f32 i64.reinterpret_f64 f32.reinterpret_i32'],
];

const saturating: Runs = [
  [0, 'i32.trunc_sat_f32_s i32.trunc_sat_f32_u i32.trunc_sat_f64_s i32.trunc_sat_f64_u'],
];

const vector: Runs = [
  [0x00, 'v128.load'],
  [0x04, 'v128.load16x4_u'],
  [0x09, 'v128.load32_splat v128.load64_splat v128.store v128.const i8x16.shuffle'],
  [0x11, 'i32x4.splat i64x2.splat f32x4.splat f64x2.splat'],
  [0x1b, 'i32x4.extract_lane i32x4.replace_lane'],
  [0x1f, 'f32x4.extract_lane f32x4.replace_lane f64x2.extract_lane f64x2.replace_lane'],
  [0x37, 'i32x4.eq i32x4.ne i32x4.lt_s i32x4.lt_u i32x4.gt_s i32x4.gt_u i32x4.le_s i32x4.le_u'],
  [0x41, 'f32x4.eq f32x4.ne f32x4.lt f32x4.gt f32x4.le'],
  [0x47, 'f64x2.eq f64x2.ne f64x2.lt f64x2.gt f64x2.le'],
  [0x4d, 'v128.not v128.and v128.andnot v128.or v128.xor v128.bitselect'],
  [0x55, 'v128.load16_lane v128.load32_lane v128.load64_lane'],
  [0x58, 'v128.store8_lane v128.store16_lane v128.store32_lane v128.store64_lane v128.load32_zero'],
  [0x5d, 'v128.load64_zero f32x4.demote_f64x2_zero f64x2.promote_low_f32x4'],
  [0x74, 'f64x2.ceil f64x2.floor'],
  [0x7a, 'f64x2.trunc'],
  [0x94, 'f64x2.nearest'],
  [0x67, 'f32x4.ceil f32x4.floor f32x4.trunc f32x4.nearest'],
  [0x87, 'i16x8.extend_low_i8x16_s i16x8.extend_high_i8x16_s i16x8.extend_low_i8x16_u'],
  [0x8c, 'i16x8.shr_s'],
  [0xba, 'i32x4.dot_i16x8_s'],
  [0xa7, 'i32x4.extend_low_i16x8_s'],
  [0xab, 'i32x4.shl i32x4.shr_s i32x4.shr_u i32x4.add'],
  [0xb1, 'i32x4.sub'],
  [0xb5, 'i32x4.mul i32x4.min_s i32x4.min_u i32x4.max_s i32x4.max_u'],
  [0xe0, 'f32x4.abs f32x4.neg'],
  [0xe3, 'f32x4.sqrt f32x4.add f32x4.sub f32x4.mul f32x4.div'],
  [0xea, 'f32x4.pmin f32x4.pmax'],
  [0xec, 'f64x2.abs f64x2.neg'],
  [0xef, 'f64x2.sqrt f64x2.add f64x2.sub f64x2.mul f64x2.div'],
  [0xf6, 'f64x2.pmin f64x2.pmax i32x4.trunc_sat_f32x4_s i32x4.trunc_sat_f32x4_u'],
  [0xfa, 'f32x4.convert_i32x4_s f32x4.convert_i32x4_u'],
  [0xfc, 'i32x4.trunc_sat_f64x2_s_zero i32x4.trunc_sat_f64x2_u_zero'],
  [0xfe, 'f64x2.convert_low_i32x4_s f64x2.convert_low_i32x4_u'],
  [0x101, 'i32x4.relaxed_trunc_f32x4_s'],
  [0x105, 'f32x4.relaxed_madd'],
  [0x107, 'f64x2.relaxed_madd'],
  [0x10b, 'i32x4.relaxed_laneselect'],
];

export interface Opcode {
  readonly prefix?: number;
  readonly code: number;
}

function named(runs: Runs, prefix?: number): [string, Opcode][] {
  return runs.flatMap(([first, names]) =>
    names.split(' ').map((name, at): [string, Opcode] => [name, { prefix, code: first + at }]),
  );
}

/** By their names in the WebAssembly text format. */
export const opcodes: ReadonlyMap<string, Opcode> = new Map([
  ...named(plain),
  ...named(saturating, 0xfc),
  ...named(vector, 0xfd),
]);
