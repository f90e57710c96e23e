import test from 'ava';
import {
  Builder,
  buildGraph,
  DTypeError,
  GraphError,
  parseGraph,
  ParseError,
  printGraph,
  rewrite,
  ShapeError,
  verifyGraph,
} from '../../passes/index.ts';

const f32 = (...shape) => ({ dtype: 'f32' as const, shape });
const i32 = (...shape) => ({ dtype: 'i32' as const, shape });
const bool = (...shape) => ({ dtype: 'bool' as const, shape });

test('an op that cannot take its operands says why', (t) => {
  const conv = { stride: [1], pad: [[0, 0]], dilation: [1], groups: 1 };
  const identity = buildGraph([f32(2)], (_, inputs) => inputs);
  const summed = buildGraph([f32(2)], (b, [x]) => [b.sum(x, [0])]);
  const scan = { length: 3, consts: 0, carries: 1, reverse: false };
  const mistakes = [
    [DTypeError, /^exp: got i32\[2\].*cast\('f32'\)/, 'exp', [i32(2)], {}],
    [DTypeError, /f32\[2\] and i32\[2\] must have one dtype/, 'add', [f32(2), i32(2)], {}],
    [DTypeError, /i32 cannot hold 0.5/, 'full', [], { ...i32(2), value: 0.5 }],
    [DTypeError, /the indices must be i32/, 'gather', [f32(2), f32(1)], { axis: 0, batch: 0 }],
    [GraphError, /operands must be 2, but is 1/, 'add', [f32(2)], {}],
    [ShapeError, /has 6 elements, but \[4\] holds 4/, 'reshape', [f32(2, 3)], { shape: [4] }],
    [ShapeError, /names axis 0 of f32\[2,3\] twice/, 'transpose', [f32(2, 3)], { perm: [0, 0] }],
    [ShapeError, /has no axis 2. Its axes are 0 to 1/, 'cumSum', [f32(2, 3)], { axis: 2 }],
    [ShapeError, /index -1 is outside/, 'slice', [f32(3)], { start: [1], step: [-1], shape: [3] }],
    [ShapeError, /every axis but 0/, 'concat', [f32(2, 3), f32(2, 4)], { axis: 0 }],
    [ShapeError, /inner axes, 3 and 2/, 'matmul', [f32(2, 3), f32(2, 3)], {}],
    [ShapeError, /no element is the max/, 'argReduce', [f32(0)], { kind: 'max', axes: [0] }],
    [ShapeError, /has 3 channels, but .* takes 2/, 'conv', [f32(1, 3, 5), f32(4, 2, 3)], conv],
    [ShapeError, /spans 3 along axis 2, .* only 2/, 'conv', [f32(1, 2, 2), f32(4, 2, 3)], conv],
    [ShapeError, /limit of 2147483647/, 'iota', [], { axis: 0, shape: [65536, 32768] }],
    [ShapeError, /carry \(f32\[2\]\) into \(f32\[\]\)/, 'scan', [f32(2)], scan, [summed]],
    [ShapeError, /branches return/, 'cond', [bool(), f32(2)], {}, [identity, summed]],
    [ShapeError, /must be a scalar/, 'cond', [bool(1), f32(2)], {}, [identity, identity]],
    [
      ShapeError,
      /one gradient for each/,
      'customVjp',
      [f32(2)],
      { results: 1 },
      [identity, summed],
    ],
  ];
  for (const [instanceOf, message, op, types, attrs, regions] of mistakes) {
    t.throws(() => buildGraph(types, (b, inputs) => b.emit(op, inputs, attrs, regions)), {
      instanceOf,
      message,
    });
  }
});

test('printing then parsing gives the same graph, whatever its names and numbers', (t) => {
  const b = new Builder();
  const names = ['w', 'w', 'w#2', '0', '', 'a "b"\n%c // d', 'NaN', 'return', undefined];
  const inputs = names.map((name) => b.input(f32(), name));
  b.origin = { layer: 'layers.0 }', gradientOf: 'mul' };
  const numbers = [-0, NaN, -Infinity, 0.1, 1e-45, 3.4028235e38, 1 / 3, 2 ** 53];
  const constants = [Float32Array, Float64Array].map((Type, i) =>
    b.op('constant', [], { data: Type.from(numbers), dtype: i ? 'f64' : 'f32', shape: [2, 4] }),
  );
  const params = JSON.parse('{"__proto__": "true", "constructor": [[1, "1"], false], "a b": -0}');
  b.origin = {};
  b.emit('composite', [], { name: 'Infinity', params }, [buildGraph([], () => [])]);
  b.origin = undefined;
  const graph = b.finish([...constants, inputs[1], b.full(f32(), -0)], [{ output: 3, input: 1 }]);
  t.deepEqual(parseGraph(printGraph(graph)), graph);
});

test('malformed text gives a line and a column', (t) => {
  const body = (line) => `graph(%x: f32[2]) {\n  ${line}\n  return %x\n}`;
  const mistakes = [
    ['', 1, 1, /expected "graph", but found the end of the text/],
    ['graph(%x: f33[2]) {', 1, 11, /expected a type/],
    ['graph(%x: f32[-2]) {', 1, 11, /f32\[-2\] is not a type/],
    [`${body('')} more`, 4, 3, /expected the end/],
    [body('%0 = exp %y : f32[2]'), 2, 12, /%y is not defined/],
    [body('%x = exp %x : f32[2]'), 2, 3, /%x is defined twice/],
    [body('%0 = toString %x : f32[2]'), 2, 8, /no op named toString/],
    [body('%0 = exp %x : f32[3]'), 2, 17, /exp gives \(f32\[2\]\)/],
    [body('%0, %1 = exp %x : f32[2]'), 2, 12, /1 results, not 2/],
    [body('%0 = exp %x {axis=0} : f32[2]'), 2, 8, /no attribute axis/],
    [body('%0 = transpose %x {perm=0} : f32[2]'), 2, 8, /perm, a list of integers/],
    [body('%0 = cumSum %x {axis=1} : f32[2]'), 2, 8, /has no axis 1/],
    [body('%0 = constant {data=[0.5]} : i32[1]'), 2, 8, /i32 cannot hold 0.5/],
    [body('%0 = exp %x ; f32[2]'), 2, 15, /cannot read ";"/],
    [body('%0 = remat : f32[2] graph() { return %x }'), 2, 40, /only its own inputs/],
    [body(`%0 = exp %x {a=${'['.repeat(1e5)}`), 2, 118, /more than 100 deep/],
    ['graph(%x: f32[2], %y: f32[]) { return %x into %y }', 1, 32, /joins f32\[2\] to f32\[\]/],
  ];
  for (const [text, line, column, message] of mistakes) {
    const error = t.throws(() => parseGraph(text), { instanceOf: ParseError, message });
    t.deepEqual([error.line, error.column], [line, column], error.message);
  }
});

test('verifyGraph finds what a faulty pass leaves', (t) => {
  const graph = buildGraph([f32(2)], (b, [x]) => [b.neg(b.map('exp', x))]);
  const [exp, neg] = graph.nodes;
  const edited = (changes) => {
    const node = { ...exp, outputs: [], ...changes };
    node.outputs = [{ ...f32(2), ...changes.type, node }];
    return { ...graph, nodes: [node], outputs: node.outputs };
  };
  const alias = { output: 0, input: 0 };
  const faults = [
    [undefined, /must have the lists/],
    [{ ...graph, nodes: [neg, exp] }, /node 0 \(neg\): operand 0 is not defined earlier/],
    [{ ...graph, nodes: [exp] }, /output 0 is not a value/],
    [{ ...graph, nodes: [exp, exp, neg] }, /only once/],
    [{ ...graph, nodes: [{ ...exp }, neg] }, /point back/],
    [{ ...graph, aliases: [alias, alias] }, /overlaps/],
    [{ ...graph, aliases: [{ output: 1, input: 0 }] }, /out of range/],
    [edited({ type: f32(3) }), /gives \(f32\[2\]\), not \(f32\[3\]\)/],
    [edited({ op: 'cumSum' }), /needs the attribute axis/],
    [edited({ op: 'remat', regions: [{ ...graph, nodes: [] }] }), /region 0: output 0/],
    [rewrite(graph, (b, node) => b.copy(node, node.inputs)), /inputs that it is given/],
  ];
  t.notThrows(() => verifyGraph(graph));
  for (const [broken, message] of faults) {
    t.throws(() => verifyGraph(broken), { instanceOf: GraphError, message });
  }
});
