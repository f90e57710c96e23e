import { f16round, Float16Array } from '@petamoriken/float16';
import test from 'ava';
import { erf, threefry } from '../../ir/interpreter/special.ts';
import { dtypeTable, dtypes } from '../../ir/dtypes.ts';
import { decode, encode } from '../../ir/storage.ts';
import { buildGraph, interpret, parseGraph, ShapeError } from '../../passes/index.ts';

/** A tensor of `dtype`, by default with one axis. */
const of = (dtype, data, shape = [data.length]) => ({ dtype, shape, data });
const f32 = (data, shape?) => of('f32', data, shape);
const i32 = (data, shape?) => of('i32', data, shape);

function results(op, attrs, ...operands) {
  const graph = buildGraph(operands, (b, inputs) => b.emit(op, inputs, attrs));
  const inputs = operands.map(({ dtype, data }) => dtypeTable[dtype].host.from(data));
  return interpret(graph, inputs).map((y) => [...y]);
}

const apply = (op, attrs, ...operands) => results(op, attrs, ...operands)[0];
const map = (op, ...operands) => apply(op, {}, ...operands);

test('floats follow C and NumPy at their edges', (t) => {
  t.deepEqual(map('pow', f32([-2, -2, 0, 1, -1]), f32([2, 3, 0, NaN, Infinity])), [4, -8, 1, 1, 1]);
  t.deepEqual(map('round', f32([0.5, 1.5, 2.5, -0.5, -2.5, 2.75])), [0, 2, 2, -0, -2, 3]);
  t.deepEqual(map('mod', f32([-7, 7, 1, 6]), f32([3, -3, 0, -3])), [2, -2, NaN, -0]);
  t.deepEqual(map('floorDiv', of('f64', [1, -7, 1]), of('f64', [0.1, 2, 0])), [9, -4, Infinity]);
  t.deepEqual(map('maximum', f32([NaN, 1]), f32([1, NaN])), [NaN, NaN]);
  t.deepEqual(map('relu', f32([NaN, -1])), [NaN, 0]);
  t.deepEqual(map('sigmoid', f32([-1000, 1000])), [0, 1]);
  t.deepEqual(map('add', of('f16', [2048, 65504]), of('f16', [1, 16])), [2048, Infinity]);
});

test('integers wrap, and never trap', (t) => {
  const [least, most] = [-(2 ** 31), 2 ** 31 - 1];
  t.deepEqual(map('mul', i32([most, 65537]), i32([most, 65537])), [1, 131073]);
  t.deepEqual(map('abs', i32([least])), [least]);
  t.deepEqual(map('mod', i32([-7, 7, least]), i32([3, 0, -1])), [2, 0, 0]);
  t.deepEqual(map('floorDiv', i32([-7, 7, least]), i32([2, 0, -1])), [-4, 0, least]);
  t.deepEqual(
    map('pow', i32([3, 2, -1, -1, 0]), i32([21, -1, -3, -2, 0])),
    [1870418611, 0, -1, 1, 1],
  );
  t.deepEqual(map('not', of('u32', [0])), [2 ** 32 - 1]);
  t.deepEqual(map('not', of('bool', [0, 1])), [1, 0]);
  t.deepEqual(map('shiftRight', of('u32', [2 ** 31, 8]), of('u32', [31, 33])), [1, 4]);
  t.deepEqual(apply('reduce', { kind: 'sum', axes: [0] }, i32([16777216, 1])), [16777217]);
});

test('casts saturate from floats, and keep bits between integers', (t) => {
  t.deepEqual(apply('cast', { dtype: 'i32' }, f32([NaN, -1.9, 1e20])), [0, -1, 2 ** 31 - 1]);
  t.deepEqual(apply('cast', { dtype: 'u32' }, f32([-5, Infinity])), [0, 2 ** 32 - 1]);
  t.deepEqual(apply('cast', { dtype: 'u32' }, i32([-1])), [2 ** 32 - 1]);
  t.deepEqual(apply('cast', { dtype: 'bool' }, f32([NaN, -0, 0.1])), [1, 0, 1]);
});

test('erf is good to f64', (t) => {
  for (const [x, expected] of [
    [1e-300, 1.1283791670955126e-300],
    [0.1, 0.1124629160182849],
    [0.5, 0.5204998778130465],
    [1, 0.8427007929497149],
    [1.99, 0.995111413199617],
    [2, 0.9953222650189527],
    [3, 0.9999779095030014],
    [5.5, 0.9999999999999927],
  ]) {
    t.true(Math.abs(erf(x) / expected - 1) < 1e-15, `erf(${x}) is ${erf(x)}`);
    t.is(erf(-x), -erf(x));
  }
  t.is(erf(Infinity), 1);
});

test("threefry gives Random123's known answers", (t) => {
  const ones = 0xffffffff;
  t.is(threefry(0, 0, 0, 0), (0x6b200159 ^ 0x99ba4efe) >>> 0);
  t.is(threefry(ones, ones, ones, ones), (0x1cb996fc ^ 0xbb002be7) >>> 0);
  t.is(threefry(0x13198a2e, 0x03707344, 0x243f6a88, 0x85a308d3), (0xc4923a9c ^ 0x483df7a0) >>> 0);
});

test('reductions accumulate widely, and order NaN and ties', (t) => {
  t.deepEqual(apply('reduce', { kind: 'sum', axes: [0] }, f32([2 ** 24, 1, 1])), [2 ** 24 + 2]);
  t.deepEqual(apply('reduce', { kind: 'min', axes: [0] }, i32([])), [2 ** 31 - 1]);
  t.deepEqual(apply('cumSum', { axis: 0 }, f32([1, 2, 3, 4], [2, 2])), [1, 2, 4, 6]);
  const rows = f32([3, 7, 7, 1, NaN, NaN], [2, 3]);
  t.deepEqual(apply('argReduce', { kind: 'max', axes: [1] }, rows), [1, 1]);
  t.deepEqual(apply('argSort', { axis: 0 }, f32([NaN, 0, -0, -Infinity])), [3, 1, 2, 0]);
  t.deepEqual(results('mergeRuns', { run: 2 }, f32([2, 5, 2, 3, 1]), i32([0, 1, 2, 3, 4])), [
    [2, 2, 3, 5, 1],
    [0, 2, 3, 1, 4],
  ]);
});

test('views and indexing', (t) => {
  const x = f32([1, 2, 3, 4, 5, 6], [2, 3]);
  t.deepEqual(apply('transpose', { perm: [1, 0] }, x), [1, 4, 2, 5, 3, 6]);
  t.deepEqual(apply('slice', { start: [1, 2], step: [-1, -2], shape: [2, 2] }, x), [6, 4, 3, 1]);
  t.deepEqual(apply('concat', { axis: 1 }, f32([8, 9], [2, 1]), x), [8, 1, 2, 3, 9, 4, 5, 6]);
  const sliding = { axes: [1], stride: [1], dilation: [1] };
  const windows = apply('windows', { ...sliding, window: [2] }, x);
  t.deepEqual(windows, [1, 2, 2, 3, 4, 5, 5, 6]);
  t.deepEqual(
    apply('fold', { ...sliding, size: [3] }, f32(windows, [2, 2, 2])),
    [1, 4, 3, 4, 10, 6],
  );
  t.deepEqual(apply('gather', { axis: 1, batch: 0 }, x, i32([-1, 3, -4])), [3, 0, 0, 6, 0, 0]);
  t.deepEqual(apply('gather', { axis: 1, batch: 1 }, x, i32([2, 0])), [3, 4]);
  const scattered = [f32([0, 0]), i32([1, -1, 2]), f32([1, 2, 4])];
  t.deepEqual(apply('scatterAdd', { axis: 0, batch: 0 }, ...scattered), [0, 3]);
  t.deepEqual(map('setRow', x, i32([1], []), f32([7, 8, 9])), [1, 2, 3, 7, 8, 9]);
});

test('products', (t) => {
  const x = f32([1, 2, 3, 4], [2, 2]);
  t.deepEqual(map('matmul', x, x), [7, 10, 15, 22]);
  t.deepEqual(apply('contract', { batch: 0, depth: 2 }, x, f32([1, 2, 3, 4], [2, 2, 1])), [30]);
  const attrs = { stride: [2], pad: [[1, 2]], dilation: [2], groups: 2 };
  const signal = f32([1, 2, 3, 4, 5, 6, 7, 8], [1, 2, 4]);
  const weight = f32([1, 10, 100, 1000], [2, 1, 2]);
  t.deepEqual(apply('conv', attrs, signal, weight), [20, 42, 4, 6000, 8600, 800]);
});

test('loops', (t) => {
  const graph = parseGraph(`graph(%total: f32[], %xs: f32[3]) {
    %0, %1 = scan %total, %xs {length=3, consts=0, carries=1, reverse=true} : f32[], f32[3]
      graph(%total: f32[], %x: f32[]) {
        %0 = add %total, %x : f32[]
        return %0, %0
      }
    %2 = loop %0, %total {count=2, consts=1} : f32[]
      graph(%factor: f32[], %product: f32[]) {
        %0 = mul %factor, %product : f32[]
        return %0
      }
    return %1, %2
  }`);
  const outputs = interpret(graph, [Float32Array.of(10), Float32Array.of(1, 2, 3)]);
  t.deepEqual(outputs, [Float32Array.of(16, 15, 13), Float32Array.of(2560)]);
  t.throws(() => interpret(graph, [Float32Array.of(1), Float32Array.of(1)]), {
    instanceOf: ShapeError,
    message: 'interpret: input 1 is f32[3], but got 1 values.',
  });
});

test('storage converts to device formats and back, at any offset', (t) => {
  t.deepEqual([...encode(Float32Array.of(-2), 'f16')], [0, 0xc0, 0, 0]);
  t.deepEqual([...encode(Uint8Array.of(1), 'bool')], [1, 0, 0, 0]);
  for (const dtype of dtypes) {
    const host = dtypeTable[dtype].host.of(1, 1, 0, 1).subarray(1);
    const bytes = encode(host, dtype);
    const shifted = Uint8Array.of(9, ...bytes, 9).subarray(1);
    t.deepEqual(decode(shifted, { dtype, shape: [3] }), host.slice());
    t.deepEqual(decode(bytes.slice(), { dtype, shape: [3] }), host.slice());
    t.throws(() => decode(bytes, { dtype, shape: [5] }), { instanceOf: RangeError });
  }
});

test('f16 converts in bulk as the standard says, at every value and every tie', (t) => {
  const bits = Uint16Array.from({ length: 2 ** 16 }, (_, i) => i);
  const values = decode(new Uint8Array(bits.buffer), { dtype: 'f16', shape: [bits.length] });
  t.deepEqual([...values], [...new Float16Array(bits.buffer)]);
  const ties = Array.from(values, (value, i) => (value + values[i + 1]) / 2);
  const near = [...ties, 65520, 1e9, 1e-9].flatMap((x) => [x, x * 1.0000002, x * 0.9999998]);
  const given = Float32Array.from([...values, ...near]);
  const exact = [...given, ...ties.map((x) => x * (1 + 1e-12))];
  t.is(
    exact.findIndex((x) => !Object.is(dtypeTable.f16.round(x), f16round(x))),
    -1,
  );
  const rounded = decode(encode(given, 'f16'), { dtype: 'f16', shape: [given.length] });
  t.is(
    given.findIndex((x, i) => !Object.is(rounded[i], f16round(x))),
    -1,
  );
});
