import { literal } from '../../codegen/kernel/builder.ts';
import { libraryFunctions } from '../../codegen/kernel/ir.ts';
import {
  at,
  bytesOf,
  dispatch,
  handKernel,
  handProgram,
  input,
  upload,
  words,
} from './cpu-programs.ts';

// Kernels that between them use every instruction, type and form of address. Each case has
// `buffers`, the last of which it writes, and what that should then hold.

const arrays = {
  f32: Float32Array,
  f64: Float64Array,
  i32: Int32Array,
  u32: Uint32Array,
  u16: Uint16Array,
};
const storedAs = (scalar) => (scalar === 'bool' ? 'i32' : scalar);
const size = 16;
const floats = [
  0,
  -0,
  1,
  -1,
  0.5,
  -2.5,
  3.5,
  1e-40,
  1e30,
  -7.25,
  Infinity,
  -Infinity,
  NaN,
  100,
  0.75,
  2,
];
const integers = [
  0,
  1,
  -1,
  7,
  -7,
  2 ** 31 - 1,
  -(2 ** 31),
  3,
  65536,
  -65537,
  12345,
  2,
  31,
  -2,
  99,
  5,
];
const samples = {
  f32: floats,
  f64: floats,
  i32: integers,
  u32: integers,
  bool: integers.map((n) => n & 1),
};
const ordinary = [1, -2, 3, 4.5, -5.5, 6, 7, -8, 9, 10, 11.25, -12, 13, 14, 15, 1000];
const rotate = (values, by) => values.map((_, i) => values[(i + by) % size]);

const nearest = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));
const comparisons = {
  eq: (x, y) => x === y,
  ne: (x, y) => x !== y,
  lt: (x, y) => x < y,
  le: (x, y) => x <= y,
};
const sums = { add: (x, y) => x + y, sub: (x, y) => x - y };
const logic = { and: (x, y) => x & y, or: (x, y) => x | y, xor: (x, y) => x ^ y };
const { abs, sqrt, floor, ceil, trunc } = Math;
const floatOps = {
  ...sums,
  mul: (x, y) => x * y,
  div: (x, y) => x / y,
  neg: (x) => -x,
  abs,
  sqrt,
  floor,
  ceil,
  trunc,
  nearest,
};
const library = {
  fmod: (x, y) => x % y,
  pow: (x, y) => (x === 1 || (x === -1 && Math.abs(y) === Infinity) ? 1 : x ** y),
};

/** `build` of operands loaded from `columns`, against `expect` of each row. */
function mapping(name, lanes, from, to, columns, build, expect) {
  const inputs = columns.map((values) => arrays[storedAs(from)].from(values));
  const result = arrays[storedAs(to)];
  return {
    name: `${name} ${from}x${lanes} to ${to}`,
    tasks: size / lanes,
    buffers: [...inputs, new result(size)],
    expected: result.from({ length: size }, (_, i) => expect(...inputs.map((x) => x[i]), i)),
    build(b) {
      const address = (memory) => at(memory, b.mul(b.task, lanes), { count: lanes });
      const loaded = inputs.map(() =>
        b.load(address(b.memory('argument', storedAs(from), size, false)), lanes),
      );
      const value = build(b, ...loaded.map((x) => (from === 'bool' ? b.compare('ne', x, 0) : x)));
      const stored = to === 'bool' ? b.select(value, literal('i32', 1), 0) : value;
      b.store(address(b.memory('argument', storedAs(to), size)), stored);
    },
  };
}

function* instructionCases(scalar, lanes) {
  const isFloat = scalar[0] === 'f';
  const values = samples[scalar];
  const pair = [values, rotate(values, 1)];
  const same = (name, columns, build, expect) =>
    mapping(name, lanes, scalar, scalar, columns, build, expect);
  const to = (name, result, columns, build, expect) =>
    mapping(name, lanes, scalar, result, columns, build, expect);

  const integerOps = { ...sums, ...logic, mul: Math.imul, not: (x) => ~x };
  const ops = isFloat ? floatOps : scalar === 'bool' ? { ...logic, not: (x) => 1 - x } : integerOps;
  for (const [op, f] of Object.entries(ops)) {
    yield same(op, pair.slice(0, f.length), (b, ...args) => b.op(op, ...args), f);
  }
  for (const value of scalar === 'bool'
    ? [0, 1]
    : isFloat
      ? [-0, 0.1, 1e21, NaN, -Infinity]
      : [0, -(2 ** 31), 64]) {
    const constant = literal(scalar, scalar === 'u32' ? value >>> 0 : value, lanes);
    yield same(
      `literal ${value}`,
      [],
      (b) => b.variable(constant),
      () => value,
    );
  }
  if (lanes > 1) {
    const first = (i) => i - (i % lanes);
    const stored = arrays[storedAs(scalar)].from(values);
    const reversed = (b, x) =>
      b.pack(Array.from({ length: lanes }, (_, l) => b.extract(x, lanes - 1 - l)));
    yield same('pack', [values], reversed, (_, i) => stored[first(i) + lanes - 1 - (i % lanes)]);
    yield same(
      'splat',
      [values],
      (b, x) => b.splat(b.extract(x, 1), lanes),
      (_, i) => stored[first(i) + 1],
    );
  }
  if (scalar === 'bool') return;

  for (const [op, f] of Object.entries(comparisons)) {
    yield to(
      op,
      'bool',
      [values, values.with(3, 2).with(6, 0).with(9, 1)],
      (b, x, y) => b.compare(op, x, y),
      f,
    );
  }
  const ordered = isFloat ? [ordinary, rotate(ordinary, 3)] : pair;
  for (const op of ['min', 'max'])
    yield same(
      op,
      ordered,
      (b, x, y) => b.op(op, x, y),
      (x, y) => Math[op](x, y),
    );
  yield same(
    'select',
    pair,
    (b, x, y) => b.select(b.compare('lt', x, y), x, y),
    (x, y) => (x < y ? x : y),
  );
  yield same(
    'select or 0',
    pair,
    (b, x, y) => b.select(b.compare('lt', x, y), y, 0),
    (x, y) => (x < y ? y : 0),
  );
  yield same(
    'select 0 or',
    pair,
    (b, x, y) => b.select(b.compare('lt', x, y), 0, y),
    (x, y) => (x < y ? 0 : y),
  );

  for (const result of ['f32', 'i32', 'u32', ...(lanes === 1 ? ['f64'] : [])]) {
    if (result === scalar) continue;
    const inRange = result === 'u32' ? ordinary.map(Math.abs).with(0, 3e9) : ordinary;
    if (isFloat || result[0] === 'f') {
      yield to(
        'convert',
        result,
        [result[0] === 'f' ? values : inRange],
        (b, x) => b.convert(x, result),
        (x) => x,
      );
    }
    if (scalar === 'f64' || result === 'f64') continue;
    const bits = (x) => new arrays[result](arrays[scalar].of(x).buffer)[0];
    yield to('bitcast', result, [ordinary], (b, x) => b.bitcast(x, result), bits);
  }

  if (isFloat) {
    const three = [ordinary, rotate(ordinary, 1), rotate(ordinary, 5)];
    yield same(
      'multiplyAdd',
      three,
      (b, x, y, z) => b.op('multiplyAdd', x, y, z),
      (x, y, z) => x * y + z,
    );
    const round = scalar === 'f32' ? Math.fround : (x) => x;
    const thirds = [ordinary.map((x) => x / 3), ordinary.map((x) => (x * x) / 9)];
    yield same(
      'unfused',
      thirds,
      (b, x, y) => b.sub(b.mul(x, x), y),
      (x, y) => round(x * x) - y,
    );
  } else {
    const divisors = [values, ordinary.map((x) => Math.trunc(2 * x))];
    yield same(
      'div',
      divisors,
      (b, x, y) => b.div(x, y),
      (x, y) => x / y,
    );
    yield same(
      'rem',
      divisors,
      (b, x, y) => b.rem(x, y),
      (x, y) => x % y,
    );
    yield same(
      'wrap',
      [values],
      (b, x) => b.select(b.compare('lt', x, b.add(x, 1)), x, 3),
      (x) => (x < arrays[scalar].of(x + 1)[0] ? x : 3),
    );
    yield same(
      'shiftLeft',
      [values],
      (b, x) => b.shift('shiftLeft', x, 5),
      (x) => x << 5,
    );
    const byTask = (b, x) => b.shift('shiftRight', x, b.bitcast(b.add(b.task, 1), 'u32'));
    yield same('shiftRight', [values], byTask, (x, i) =>
      Math.floor(x / 2 ** (Math.floor(i / lanes) + 1)),
    );
  }
  if (scalar !== 'f64') return;
  for (const name of libraryFunctions) {
    const f = library[name] ?? Math[name];
    const columns = [values, rotate(values, 7).with(2, NaN)].slice(0, f.length);
    yield {
      ...same(
        name,
        columns,
        (b, ...args) => b.op(name, ...args),
        (x, y) => f(x, y),
      ),
      tolerance: 1e-14,
    };
  }
}

/** One kernel loads by every form of address, and another stores by each. */
function* addressCases(stored, lanes) {
  const forms = [1, 0, 2, 3, 7, 20, -1, -3, 'gather'].flatMap((stride) =>
    [...new Set([lanes, lanes - 1, 2, 1])].map((count) => ({ stride, count })),
  );
  const room = 24 * lanes;
  const scattered = (lane) => ((lane * 5) % lanes) * 3;
  const start = ({ stride }) => (stride < 0 ? 3 * lanes : 1);
  const element = (form, lane) =>
    2 + (form.stride === 'gather' ? scattered(lane) : start(form) + lane * form.stride);
  const address = (b, memory, form, offset) => {
    if (form.stride !== 'gather')
      return at(memory, b.add(b.task, start(form)), { ...form, offset: offset + 2 });
    // Lanes that do not matter point far out of bounds.
    const indices = Array.from({ length: lanes }, (_, l) =>
      b.add(b.task, l < form.count ? scattered(l) : 2 ** 29),
    );
    return at(memory, b.pack(indices), { count: form.count, offset: offset + 2 });
  };
  const source = arrays[stored].from({ length: room }, (_, i) => 40_000 + i);

  for (const isLoad of [true, false]) {
    const used = forms.filter(({ stride }) => isLoad || stride !== 0);
    const target = new arrays[stored](used.length * room).fill(9);
    const expected = target.slice();
    used.forEach((form, n) => {
      for (let lane = 0; lane < form.count; lane++) {
        expected[n * room + (isLoad ? lane : element(form, lane))] =
          source[isLoad ? element(form, lane) : lane];
      }
    });
    const build = (b) => {
      const from = b.memory('argument', stored, room, false);
      const to = b.memory('argument', stored, target.length);
      used.forEach((form, n) => {
        const plain = (memory, offset) => at(memory, 0, { offset, count: form.count });
        const value = b.load(isLoad ? address(b, from, form, 0) : plain(from, 0), lanes);
        b.store(isLoad ? plain(to, n * room) : address(b, to, form, n * room), value);
      });
    };
    yield {
      name: `${isLoad ? 'loads' : 'stores'} of ${stored}`,
      tasks: 1,
      buffers: [source, target],
      expected,
      build,
    };
  }
}

/** Nine columns, out of order: two fours that become transposes, and one left over. */
function transposeCase(stored, lanes, count, stride) {
  const columns = [2, 0, 1, 3, 4, 8, 7, 6, 5];
  const start = stride < 0 ? -stride * (count - 1) : 0;
  const source = arrays[stored].from({ length: 11 * count }, (_, i) => i + 1);
  const expected = new arrays[stored](columns.length * count).map(
    (_, i) => source[start + Math.floor(i / count) + (i % count) * stride],
  );
  const build = (b) => {
    const from = b.memory('argument', stored, source.length, false);
    const to = b.memory('argument', stored, expected.length);
    for (const offset of columns) {
      const column = b.load(at(from, b.add(b.task, start), { offset, stride, count }), lanes);
      b.store(at(to, offset * count, { count }), column);
    }
  };
  const name = `transpose of ${count} rows by ${stride}`;
  return { name, tasks: 1, buffers: [source, expected.map(() => 0)], expected, build };
}

function* statementCases(lanes) {
  const source = Int32Array.from({ length: 64 }, (_, i) => i * i + 1);
  const tasks = 6;
  const perTask = (name, build, expect) => ({
    name,
    tasks,
    buffers: [source, new Int32Array(tasks)],
    expected: Int32Array.from({ length: tasks }, (_, task) => expect(task)),
    build(b) {
      const from = b.memory('argument', 'i32', source.length, false);
      const to = b.memory('argument', 'i32', tasks);
      const total = b.variable(literal('i32', 0));
      build(
        b,
        (index, more) => b.load(at(from, index, more), 1),
        (x) => b.assign(total, b.add(total, x)),
        total,
      );
      b.store(at(to, b.task), total);
    },
  });
  const sum = (from, to, step, f) => (from < to ? f(from) + sum(from + step, to, step, f) : 0);

  yield perTask(
    'loops that step pointers both ways, or never run',
    (b, load, add) =>
      b.loop(2, b.task, 2, (i) => {
        add(load(b.add(b.mul(i, 3), b.task), { offset: 1 }));
        add(load(b.sub(40, b.shift('shiftLeft', i, 1))));
        add(load(b.mul(i, b.task)));
      }),
    (t) => sum(2, t, 2, (i) => source[3 * i + t + 1] + source[40 - 2 * i] + source[i * t]),
  );
  yield perTask(
    'a guarded index that starts below zero',
    (b, load, add) =>
      b.loop(0, 5, 1, (i) => {
        const index = b.sub(i, b.task);
        b.when(
          b.compare('le', 0, index),
          () => add(load(index)),
          () => add(1000),
        );
      }),
    (t) => sum(0, 5, 1, (i) => (i >= t ? source[i - t] : 1000)),
  );
  yield perTask(
    'an index that is a variable, in nested loops',
    (b, load, add) => {
      const cursor = b.variable(b.task);
      b.loop(0, 3, 1, (i) =>
        b.loop(i, 3, 1, (j) => {
          const before = b.snapshot(cursor);
          b.assign(cursor, b.add(cursor, 2));
          add(b.sub(load(b.add(cursor, j)), load(b.add(before, j))));
        }),
      );
    },
    (t) =>
      [0, 1, 2, 1, 2, 2].reduce(
        (total, j, n) => total + source[t + 2 * n + 2 + j] - source[t + 2 * n + j],
        0,
      ),
  );
  yield perTask(
    'local memories and splatted loads',
    (b, load, add) => {
      const locals = ['i32', 'u16', 'f64'].map((stored) => b.memory('local', stored, lanes + 1));
      b.store(at(locals[0], 1, { count: lanes }), b.splat(load(b.task), lanes));
      b.store(at(locals[1], 1), literal('u32', 0x18000));
      b.store(at(locals[2], 1), literal('f64', 7));
      add(b.load(at(locals[0], lanes), 1));
      add(b.bitcast(b.extract(b.splat(b.load(at(locals[1], 1), 1), lanes), 2), 'i32'));
      add(b.convert(b.load(at(locals[2], 1), 1), 'i32'));
    },
    (t) => source[t] + 0x8000 + 7,
  );
}

function kernelCases(target) {
  const { lanes } = target;
  const cases = [
    ...['f32', 'i32', 'u32', 'bool'].flatMap((scalar) => [
      ...instructionCases(scalar, 1),
      ...instructionCases(scalar, lanes),
    ]),
    ...instructionCases('f64', 1),
    ...['f32', 'u32', 'u16'].flatMap((stored) => [...addressCases(stored, lanes)]),
    transposeCase('f32', lanes, lanes, 11),
    transposeCase('u32', lanes, lanes - 1, -11),
    ...statementCases(lanes),
  ];
  return cases.map((each) => ({ ...each, kernel: handKernel(target, each.tasks, each.build) }));
}

/** How the bytes that a case wrote differ from what it expects, as a list of at most one. */
function faultsOf({ name, expected, tolerance = 0 }, bytes) {
  const actual = new expected.constructor(Uint8Array.from(bytes).buffer, 0, expected.length);
  const isClose = (x, y) => Object.is(x, y) || Math.abs(x - y) < tolerance * Math.abs(y);
  const wrong = expected.findIndex((value, i) => !isClose(actual[i], value));
  return wrong < 0 ? [] : [`${name}: [${wrong}] is ${actual[wrong]}, not ${expected[wrong]}`];
}

/** Runs every case as one program, and lists those that go wrong. */
export async function kernelFaults(backend) {
  const cases = kernelCases(backend.target);
  const data = cases.flatMap(({ buffers }) => buffers);
  const program = handProgram(backend.target, {
    inputs: data.map((array) => words(bytesOf(array).length / 4)),
    kernels: cases.map(({ kernel }) => kernel),
    steps: cases.map(({ buffers }, n) => {
      const first = cases.slice(0, n).flatMap((earlier) => earlier.buffers).length;
      return dispatch(n, ...buffers.map((_, i) => input(first + i)));
    }),
  });
  const buffers = data.map((array) => upload(backend, array));
  await (await backend.load(program)).run(buffers);
  return cases.flatMap((each, n) =>
    faultsOf(each, backend.read(buffers[program.steps[n].args.at(-1).index])),
  );
}
