import test from 'ava';
import { readFileSync } from 'node:fs';
import * as library from '../../tracer/index.ts';
import { grad, Tensor, tensor, trace } from '../../tracer/index.ts';
import { devices, prepareDevices } from '../support/devices.ts';
import { approximated, measure } from './accuracy.ts';
import { arrayCases } from './array-cases.ts';
import { exampleOperands, isDifferentiable, nameOf, results, runOnFloats, takes } from './case.ts';
import { elementwiseCases } from './elementwise-cases.ts';
import {
  awkwardValues,
  dtypes,
  isFloat,
  isTiny,
  randomNumbers,
  roundTo,
  ulpsBetween,
} from './numbers.ts';
import { currentPage, pageFile } from './page.ts';

await prepareDevices();

const onArrays = Object.values(arrayCases).flat();
const allCases = [...elementwiseCases, ...onArrays];
const tolerances = { bf16: 3e-2, f16: 4e-3, f32: 2e-5, f64: 1e-7 };
const shape = [6, 9];

/** Compiles `f` into one program, and reads its lists of results for each list of operands. */
async function evaluate(device, f, ...operandLists) {
  const program = await trace(f).compile({ device });
  const read = async (x) => ({ dtype: x.dtype, shape: x.shape, values: [...(await x.data())] });
  const all = [];
  for (const operands of operandLists) {
    const outputs = await program(...operands);
    all.push(await Promise.all(outputs.map((output) => Promise.all([output].flat().map(read)))));
  }
  program.dispose();
  return all;
}

function tensorOf(values, dtype, shape = [values.length]) {
  return tensor(values, { dtype, shape });
}

function isClose(actual, expected, dtype) {
  if (!isFloat(dtype) || !Number.isFinite(expected)) return Object.is(actual + 0, expected + 0);
  return Math.abs(actual - expected) <= tolerances[dtype] * Math.max(1, Math.abs(expected));
}

/** Describes the first element that is not close, if there is one. */
function mismatch(op, actual, expected, dtype) {
  if (actual.length !== expected.length) return [`${op.usage} has ${actual.length} elements`];
  const at = actual.findIndex((value, i) => !isClose(value, expected[i], dtype));
  return at < 0 ? [] : [`${op.usage}[${at}] is ${actual[at]}, not ${expected[at]}`];
}

function followsFormula(op, actual, operands, dtype, device) {
  const isInteger = /^[iu]/.test(dtype);
  const converted = dtype === 'bool' ? operands : operands.map(roundTo[dtype]);
  const exact = Number(((isInteger && op.onIntegers) || op.formula)(...converted));
  const rounded = roundTo[dtype](exact);
  const isGpu = device === 'webgpu';
  if (isGpu && [...operands, Math.fround(exact)].some(isTiny)) return true;
  if (actual === 0 && rounded === 0) return isGpu || op.eitherZero || Object.is(actual, rounded);
  if (!isFloat(dtype) || !op.ulps) return Object.is(actual, rounded);
  return ulpsBetween(actual, exact, dtype) <= { bf16: 1, f16: 1, f32: op.ulps, f64: 8 }[dtype];
}

async function checkElementwise(t, device, dtype) {
  const values = awkwardValues(dtype);
  const x = values.flatMap((value) => values.map(() => value));
  const y = values.flatMap(() => values);
  const cases = elementwiseCases.filter((op) => takes(op, dtype));
  const all = (x, y) => cases.map((op) => op.run(x, y));
  const [outputs] = await evaluate(device, all, [tensorOf(x, dtype), tensorOf(y, dtype)]);
  const faults = cases.flatMap((op, position) => {
    const [{ values, dtype: given }] = outputs[position];
    if (given !== results[op.gives](dtype)) return [`${op.usage} gives ${given}`];
    const at = values.findIndex((z, i) => !followsFormula(op, z, [x[i], y[i]], given, device));
    return at < 0 ? [] : [`${op.usage} of ${x[at]}, ${y[at]} is ${values[at]}`];
  });
  t.deepEqual(faults, []);
}

async function checkCasts(t, device, from) {
  const values = [...awkwardValues(from), ...(isFloat(from) ? nearHalfTies(from) : [])].filter(
    (value) => device !== 'webgpu' || !isTiny(value),
  );
  const targets = dtypesOn(device);
  const all = (x) => targets.map((to) => x.cast(to));
  const [outputs] = await evaluate(device, all, [tensorOf(values, from)]);
  const ranges = {
    i32: [-(2 ** 31), 2 ** 31 - 1],
    u32: [0, 2 ** 32 - 1],
    i8: [-128, 127],
    u8: [0, 255],
  };
  for (const [at, to] of targets.entries()) {
    const [low, high] = (isFloat(from) && ranges[to]) || [-Infinity, Infinity];
    const expected = values.map((value) => roundTo[to](Math.min(Math.max(value, low), high)));
    t.deepEqual(outputs[at][0].values, expected, `to ${to}`);
  }
}

/** On and beside the midpoints between f16 values, both normal and subnormal. */
function nearHalfTies(dtype) {
  const ties = [1 + 2 ** -11, 1 + 3 * 2 ** -11, 2 ** -25, 3 * 2 ** -25, 2 ** -14 - 2 ** -25, 65520];
  const nudges = [0, 2 ** -23, -(2 ** -23), 2 ** -40, -(2 ** -40)];
  return ties.flatMap((tie) => nudges.map((nudge) => roundTo[dtype](tie * (1 + nudge))));
}

/** Small values with many ties. With `specials`, some rows and columns also hold those. */
function arrayOperands(dtype, specials = []) {
  const random = randomNumbers(2);
  const draw = () => Math.floor(random() * 9) - 3;
  const value = () => roundTo[dtype](isFloat(dtype) ? draw() / 4 : draw());
  const [x, y] = [0, 1].map(() => Array.from({ length: 54 }, value));
  specials.forEach((special, at) => (x[10 * at + 2] = special));
  return [x, y].map((values) => tensorOf(values, dtype, shape));
}

async function checkArrayOps(t, device, dtype) {
  const cases = onArrays.filter((op) => takes(op, dtype));
  const all = (x, y) => cases.map((op) => op.run(x, y));
  const operands = [arrayOperands(dtype)];
  if (isFloat(dtype)) operands.push(arrayOperands(dtype, [NaN, Infinity, -Infinity]));
  const expected = await evaluate('reference', all, ...operands);
  const faults = (await evaluate(device, all, ...operands)).flatMap((outputs, set) =>
    cases.flatMap((op, position) => {
      const [{ dtype: given }] = outputs[position];
      if (given !== results[op.gives](dtype)) return [`${op.usage} gives ${given}`];
      return outputs[position].flatMap(({ values, dtype }, part) =>
        mismatch(op, values, expected[set][position][part].values, dtype),
      );
    }),
  );
  t.deepEqual(faults, []);
}

const differentiable = allCases.filter(isDifferentiable);
/** Inside every op's domain, exact in f16, and away from ties and jumps. */
const smoothPoint = [
  [19, 41, 27, 53, 13, 35],
  [47, 22, 58, 30, 38, 25],
].map((values) => values.map((value) => value / 64));

/** A weighted sum of an op's result, so that every element gets its own cotangent. */
function lossOf(op, [x, y]) {
  const [result] = [op.run(x, y)].flat();
  const weights = Array.from({ length: result.size }, (_, i) => ((i % 5) + 2) / 4);
  return result.mul(tensorOf(weights, result.dtype, result.shape)).sum();
}

/** For each op, central differences in f64 by each element of x and then of y. */
async function finiteDifferences() {
  const step = 1e-5;
  const nudged = (at, by) =>
    smoothPoint.map((values, operand) => {
      const moved = values.map((value, i) => (6 * operand + i === at ? value + by : value));
      return tensorOf(moved, 'f64', [2, 3]);
    });
  const elements = [...smoothPoint.flat().keys()];
  const points = elements.flatMap((at) => [nudged(at, step), nudged(at, -step)]);
  const all = (...operands) => differentiable.map((op) => lossOf(op, operands));
  const losses = await evaluate('reference', all, ...points);
  return differentiable.map((op, position) => {
    const loss = (point) => losses[point][position][0].values[0];
    return elements.map((at) =>
      op.stopsGradient ? 0 : (loss(2 * at) - loss(2 * at + 1)) / (2 * step),
    );
  });
}

const slopes = await finiteDifferences();

async function checkGradients(t, device, dtype) {
  const all = (x, y) => differentiable.map((op) => grad((pair) => lossOf(op, pair))([x, y]));
  const operands = smoothPoint.map((values) => tensorOf(values, dtype, [2, 3]));
  const [gradients] = await evaluate(device, all, operands);
  const faults = differentiable.flatMap((op, position) => {
    const actual = gradients[position].flatMap(({ values }) => values);
    return mismatch(op, actual, slopes[position], dtype);
  });
  t.deepEqual(faults, []);
}

function dtypesOn(device) {
  return dtypes.filter((dtype) => device !== 'webgpu' || dtype !== 'f64');
}

for (const device of devices) {
  for (const dtype of dtypesOn(device)) {
    test.serial(`elementwise ops on ${dtype}, ${device}`, checkElementwise, device, dtype);
    test.serial(`casts from ${dtype}, ${device}`, checkCasts, device, dtype);
    test.serial(`array ops on ${dtype}, ${device}`, checkArrayOps, device, dtype);
    // Derivatives are made of the ops above, so the slow compilers need not see them in every dtype.
    if (dtype === 'f32' || (isFloat(dtype) && ['reference', 'wasm'].includes(device))) {
      test.serial(`gradients in ${dtype}, ${device}`, checkGradients, device, dtype);
    }
  }

  test.serial(`f32 functions keep their error bounds, ${device}`, async (t) => {
    const errors = await measure(device, 20_000);
    const over = approximated.filter((op) => errors[nameOf(op)] > op.ulps).map(nameOf);
    t.deepEqual(
      over.map((name) => `${name}: ${errors[name]}`),
      [],
    );
  });
}

test.serial('the reference gives the worked examples', async (t) => {
  const all = (x, y) => onArrays.map((op) => runOnFloats(op, x, y));
  const operands = exampleOperands.map((rows) => tensor(rows));
  const [outputs] = await evaluate('reference', all, operands);
  const flattened = outputs.map((parts) => parts.flatMap(({ values }) => values));
  t.deepEqual(
    onArrays.flatMap((op, at) => mismatch(op, flattened[at], op.example, 'f32')),
    [],
  );
});

test.serial('an op refuses the dtypes that it does not take', (t) => {
  for (const dtype of dtypes) {
    const operands = arrayOperands(dtype);
    for (const op of allCases.filter((op) => !takes(op, dtype))) {
      t.throws(
        () => trace(op.run, ...operands).graph,
        { name: 'DTypeError' },
        `${op.usage} ${dtype}`,
      );
    }
  }
});

test.serial('every op has a case', async (t) => {
  const helpers = ['constructor', 'op', 'map', 'arithmetic', 'reduce', 'scatterExtreme'];
  const methods = [Tensor, Object.getPrototypeOf(Tensor)].flatMap(({ prototype }) =>
    Object.getOwnPropertyNames(prototype),
  );
  const functions = Object.keys(await import('../../tracer/tensor/functions.ts'));
  const covered = new Set([...helpers, 'cast', ...allCases.map(nameOf)]);
  const ops = [...methods, ...functions.filter((name) => name in library)];
  t.deepEqual(
    ops.filter((name) => !covered.has(name)),
    [],
  );
});

test.serial('docs/ops.md is current', async (t) => {
  t.is(readFileSync(pageFile, 'utf8'), await currentPage(), 'Run `npm run op-docs`.');
});
