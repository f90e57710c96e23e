import proto from 'onnx-proto';
import { typeCodes } from '../../onnx/element-types.ts';

const { INT, INTS, FLOAT, FLOATS, STRING, STRINGS, TENSOR, GRAPH } =
  proto.onnx.AttributeProto.AttributeType;

/** A tensor for a file. */
export function values(type, shape, data) {
  return { type, shape, data };
}

export const ints = (...data) => values('i64', [data.length], data);
export const int = (value) => values('i64', [], [value]);
export const floats = (...data) => values('f32', [data.length], data);
export const float = (value) => values('f32', [], [value]);

let drawn = 0;

/** Repeatable numbers from -1 to 1, all different. */
export function noise(...shape) {
  const size = shape.reduce((a, b) => a * b, 1);
  return values(
    'f32',
    shape,
    Array.from({ length: size }, () => (((++drawn) ** 2 * 0.6180339887) % 2) - 1),
  );
}

function tensorProto(name, { type, shape, data, ...rest }) {
  const field = { f32: 'floatData', f64: 'doubleData', i64: 'int64Data' }[type] ?? 'int32Data';
  return { name, dims: shape, dataType: typeCodes[type] ?? type, [field]: data, ...rest };
}

const floatNames =
  /^(alpha|beta|bias|gamma|epsilon|lambd|max|min|momentum|clip|(spatial_)?scales?|softcap|value|activation_.*|cubic_.*|extrapolation_.*)$/;

function attributeProto(name, value) {
  const isFloat = floatNames.test(name);
  if (typeof value === 'string') return { name, type: STRING, s: Buffer.from(value) };
  if (typeof value === 'number')
    return isFloat ? { name, type: FLOAT, f: value } : { name, type: INT, i: value };
  if (value.nodes) return { name, type: GRAPH, g: graphProto(value) };
  if (value.data) return { name, type: TENSOR, t: tensorProto(name, value) };
  if (typeof value[0] === 'string')
    return { name, type: STRINGS, strings: value.map((text) => Buffer.from(text)) };
  return isFloat ? { name, type: FLOATS, floats: value } : { name, type: INTS, ints: value };
}

/** `inputs` and `outputs` are names with spaces between, and `-` leaves one out. */
export function node(opType, inputs, outputs, { domain, ...attributes } = {}) {
  const names = (list) =>
    (typeof list === 'string' ? list.split(' ').filter(Boolean) : list).map((name) =>
      name === '-' ? '' : name,
    );
  const attribute = Object.entries(attributes).map(([name, value]) => attributeProto(name, value));
  const [, prefix, name] = /^(?:(.*)\.)?(\w+)$/.exec(opType);
  return {
    opType: name,
    domain: domain ?? prefix,
    input: names(inputs),
    output: names(outputs),
    attribute,
  };
}

function valueInfo([name, { type, shape }]) {
  const dim = shape.map((length) =>
    typeof length === 'string' ? { dimParam: length } : { dimValue: length },
  );
  return { name, type: { tensorType: { elemType: typeCodes[type] ?? type, shape: { dim } } } };
}

function graphProto({ nodes, inputs = {}, initialisers = {}, outputs = ['y'] }) {
  return {
    name: 'test',
    node: nodes,
    input: Object.entries(inputs).map(valueInfo),
    initializer: Object.entries(initialisers).map(([name, value]) => tensorProto(name, value)),
    output: outputs.map((name) => ({ name })),
  };
}

export function modelFile({ opset = 17, functions = [], ...graph }) {
  const opsetImport = [
    ...['com.microsoft', 'own'].map((domain) => ({ domain, version: 1 })),
    { version: opset },
  ];
  const model = {
    irVersion: 10,
    opsetImport,
    graph: graphProto(graph),
    functions: functions.map((each) => ({ domain: 'own', opsetImport, ...each })),
  };
  return new Uint8Array(proto.onnx.ModelProto.encode(model).finish());
}
