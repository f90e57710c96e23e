import { type VectorSet, vectorSetOf } from '../../../ir/target-spec.ts';
import type { CpuTarget } from '../../../ir/target.ts';

const scalars = {
  f32: 'float',
  f64: 'double',
  i32: 'int',
  i64: 'long long',
  u32: 'unsigned',
  u16: 'unsigned short',
  i8: 'signed char',
  u8: 'unsigned char',
};

/**
 * The definitions that a kernel's text uses. C allows each to be repeated, so kernels can be joined
 * into one file. Intrinsics are avoided on x86, where their header takes longer to compile than
 * most programs do.
 */
export function prelude(text: string, target: CpuTarget): string[] {
  const definitions = Object.entries({
    ...types(target.lanes),
    ...types(target.lanes / 2),
    ...macros(target.lanes, vectorSetOf(target)),
    ...pairMacros(target),
  });
  const needed: string[] = [];
  const words = new Set(text.match(/\w+/g));
  // A definition uses only earlier ones.
  for (const [name, definition] of definitions.reverse()) {
    if (!words.has(name)) continue;
    needed.unshift(definition);
    for (const word of definition.match(/\w+/g)!) words.add(word);
  }
  return needed;
}

function types(lanes: number): Record<string, string> {
  const definitions: Record<string, string> = {};
  for (const [name, type] of Object.entries(scalars)) {
    const vector = `${name}x${lanes}`;
    const size = `vector_size(${lanes} * sizeof(${name}))`;
    definitions[name] = `typedef ${type} ${name};`;
    definitions[vector] = `typedef ${name} ${vector} __attribute__((${size}));`;
    definitions[`${vector}u`] = `typedef ${name} ${vector}u __attribute__((${size}, aligned(1)));`;
  }
  return definitions;
}

function macros(lanes: number, dialect: VectorSet): Record<string, string> {
  const [floats, integers] = [`f32x${lanes}`, `i32x${lanes}`];
  const [unary, binary, home] =
    dialect === 'neon'
      ? ['%0.4s, %1.4s', '%0.4s, %1.4s, %2.4s', 'w']
      : ['%1, %0', '%2, %1, %0', 'v'];
  const assembly = (operands: string, inputs: string): string =>
    `({ __typeof__(a) out; __asm__(op " ${operands}" : "=${home}"(out) : ${inputs}); out; })`;
  const multiplyAdd = {
    avx512: '__builtin_ia32_vfmaddps512_mask(a, b, c, 0xffff, 4)',
    avx2: '__builtin_ia32_vfmaddps256(a, b, c)',
    neon: `((${floats})vfmaq_f32((float32x4_t)(c), (float32x4_t)(a), (float32x4_t)(b)))`,
    portable: '((a) * (b) + (c))',
  };
  const doubleMultiplyAdd = {
    avx512: '__builtin_ia32_vfmaddpd512_mask(a, b, c, 0xff, 4)',
    avx2: '__builtin_ia32_vfmaddpd256(a, b, c)',
    neon: '((f64x2)vfmaq_f64((float64x2_t)(c), (float64x2_t)(a), (float64x2_t)(b)))',
    portable: multiplyAdd.portable,
  };
  return {
    vfmaq_f32: '#include <arm_neon.h>',
    vfmaq_f64: '#include <arm_neon.h>',
    DOUBLE_MULTIPLY_ADD: `#define DOUBLE_MULTIPLY_ADD(a, b, c) ${doubleMultiplyAdd[dialect]}`,
    MULTIPLY_ADD: `#define MULTIPLY_ADD(a, b, c) ${multiplyAdd[dialect]}`,
    UNARY: `#define UNARY(op, a) ${assembly(unary, `"${home}"(a)`)}`,
    BINARY: `#define BINARY(op, a, b) ${assembly(binary, `"${home}"(a), "${home}"(b)`)}`,
    ROWS: rowsMacro(lanes),
    WIDEN:
      dialect === 'neon'
        ? '#define WIDEN(op, type, a) ({ type out; __asm__(op " %0.4s, %1.4h" : "=w"(out) : "w"(a)); out; })'
        : '#define WIDEN(op, type, a) ({ type out; __asm__(op " %1, %0" : "=v"(out) : "m"(a)); out; })',
    SELECT:
      '#define SELECT(words, mask, a, b) ((__typeof__(a))(((words)(mask) & (words)(a)) | (~(words)(mask) & (words)(b))))',
    BLEND:
      '#define BLEND(mask, a, b) ((__typeof__(a))__builtin_ia32_blendvps256((f32x8)(b), (f32x8)(a), (f32x8)(mask)))',
    SHUFFLE_BY: [
      '#ifdef __clang__',
      '#define SHUFFLE_BY(words, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)',
      '#else',
      '#define SHUFFLE_BY(words, a, b, ...) __builtin_shuffle(a, b, (words){__VA_ARGS__})',
      '#endif',
    ].join('\n'),
    SHUFFLE: `#define SHUFFLE(...) SHUFFLE_BY(${integers}, __VA_ARGS__)`,
  };
}

function pairMacros(target: CpuTarget): Record<string, string> {
  const neon = 'smull %0.4s, %2.4h, %3.4h; smull2 %1.4s, %2.8h, %3.8h; addp %0.4s, %0.4s, %1.4s';
  const plain =
    vectorSetOf(target) === 'neon'
      ? `({ i32x4 out, high; __asm__("${neon}" : "=&w"(out), "=&w"(high) : "w"(a), "w"(b)); out + sum; })`
      : '(BINARY("vpmaddwd", a, b) + sum)';
  const size = `__attribute__((vector_size(${4 * target.lanes})))`;
  return {
    pairs: `typedef short pairs ${size};`,
    brains: `#if !defined(__clang__) && __GNUC__ >= 13\ntypedef __bf16 brains ${size};\n#else\ntypedef short brains ${size};\n#endif`,
    DOT_PAIRS:
      target.lanes === 16 && target.features.includes('avx512-vnni')
        ? accumulating('DOT_PAIRS', 'vpdpwssd', 'avx512vnni', 'vpdpwssd_v16si(sum, a, b)')
        : `#define DOT_PAIRS(sum, a, b) ${plain}`,
    DOT_BYTES: accumulating('DOT_BYTES', 'vpdpbusd', 'avx512vnni', 'vpdpbusd_v16si(sum, a, b)'),
    DOT_BF16: accumulating(
      'DOT_BF16',
      'vdpbf16ps',
      'avx512bf16',
      'dpbf16ps_v16sf(sum, (brains)a, (brains)b)',
    ),
  };
}

/** At -O1, gcc would keep the sums of an `asm` in memory, so it gets its own builtin. */
function accumulating(
  name: string,
  instruction: string,
  extension: string,
  builtin: string,
): string {
  return [
    '#if !defined(__clang__) && __GNUC__ >= 10',
    `#pragma GCC target("${extension}")`,
    `#define ${name}(sum, a, b) __builtin_ia32_${builtin}`,
    '#else',
    `#define ${name}(sum, a, b) ({ __typeof__(sum) out = sum; __asm__("${instruction} %2, %1, %0" : "+v"(out) : "v"(a), "v"(b)); out; })`,
    '#endif',
  ].join('\n');
}

/** Joins four floats from each of its pointers. Compilers would do that through the stack. */
function rowsMacro(lanes: number): string {
  if (lanes === 4) return '#define ROWS(a) (*(f32x4u *)(a))';
  const pointers = [...'abcd'.slice(0, lanes / 4)];
  const part = lanes === 8 ? 'f128' : 'f32x4';
  const instructions = pointers.map((_, at) =>
    at === 0 ? `vbroadcast${part} %1, %0` : `vinsert${part} $${at}, %${at + 1}, %0, %0`,
  );
  const inputs = pointers.map((pointer) => `"m"(*(const char (*)[16])(${pointer}))`).join(', ');
  const assembly = `__asm__("${instructions.join('; ')}" : "=v"(out) : ${inputs})`;
  return `#define ROWS(${pointers.join(', ')}) ({ f32x${lanes} out; ${assembly}; out; })`;
}
