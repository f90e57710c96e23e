// Prints one core's median GFLOPS on the better of two register tiles, which stay in the L1 cache.
import loadWabt from 'wabt';
import { medianMs } from '../harness/job.ts';

const steps = 2 ** 18;
const count = (length: number): number[] => [...Array(length).keys()];

function tileText(rows: number, columns: number, isFused: boolean): string {
  const cells = count(rows).flatMap((i) => count(columns).map((j) => [i, j]));
  const update = ([i, j]: number[]): string => {
    const [factors, sum] = [`(local.get $x${i}) (local.get $y${j})`, `(local.get $s${i}${j})`];
    const next = isFused
      ? `(f32x4.relaxed_madd ${factors} ${sum})`
      : `(f32x4.add (f32x4.mul ${factors}) ${sum})`;
    return `(local.set $s${i}${j} ${next})`;
  };
  const names = [
    ...count(rows).map((i) => `x${i}`),
    ...count(columns).map((j) => `y${j}`),
    ...cells.map(([i, j]) => `s${i}${j}`),
  ];
  // The dead loop keeps V8 from unrolling the live one, which would spill the tile.
  return `(module (memory 1) (func (export "run") (local $step i32) (local $at i32)
    ${names.map((name) => `(local $${name} v128)`).join(' ')}
    (loop
      (if (i32.const 0) (then (loop)))
      (local.set $at (i32.and (local.get $step) (i32.const 8191)))
      ${count(columns)
        .map((j) => `(local.set $y${j} (v128.load offset=${16 * j} (local.get $at)))`)
        .join(' ')}
      ${count(rows)
        .map((i) => `(local.set $x${i} (v128.load32_splat offset=${48 + 4 * i} (local.get $at)))`)
        .join(' ')}
      ${cells.map(update).join(' ')}
      (local.set $step (i32.add (local.get $step) (i32.const 64)))
      (br_if 0 (i32.lt_u (local.get $step) (i32.const ${64 * steps}))))
    ${cells.map(([i, j], at) => `(v128.store (i32.const ${16384 + 16 * at}) (local.get $s${i}${j}))`).join(' ')}))`;
}

const wabt = await loadWabt();
const rates = [];
for (const [rows, columns, isFused] of [
  [4, 2, false],
  [3, 3, true],
] as const) {
  const parsed = wabt.parseWat('tile', tileText(rows, columns, isFused), { relaxed_simd: true });
  const code = Uint8Array.from(parsed.toBinary({}).buffer);
  if (isFused && !WebAssembly.validate(code)) continue;
  const { instance } = await WebAssembly.instantiate(code);
  const ms = await medianMs(instance.exports.run as () => void, 500);
  rates.push((8 * rows * columns * steps) / ms / 1e6);
}
console.log(Math.max(...rates));
