import proto, { type onnx } from 'onnx-proto';
import { toFileBytes } from '../../formats/io/elements.ts';
import { dtypeTable, roundTo } from '../../ir/dtypes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../ir/types.ts';
import { type ElementType, fixedKey, storedBytes, typeCodes } from '../element-types.ts';
import { OnnxError } from '../errors.ts';
import { type Attribute, type Body, isBody, type Step, type Wire } from './body.ts';
import { Names } from './names.ts';

const opset = 17;
const irVersion = 8;

/** A protobuf message cannot be longer. */
const mostBytes = 2 ** 31 - 1;

/** Constants up to this size are stored once, however often they occur. */
const mostShared = 64;

/** For each axis of a wire, the name of its dynamic size. An empty name leaves it unknown. */
export type DynamicDims = ReadonlyMap<Wire, readonly (string | undefined)[]>;

export interface Interface {
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];
  readonly dynamicDims: DynamicDims;
  /** The names of the weights that do not train. */
  readonly fixed: readonly string[];
}

export function encodeModel(body: Body, names: Interface): Uint8Array {
  const { ModelProto } = proto.onnx;
  const encoded = ModelProto.encode({
    irVersion,
    producerName: 'tracefuse',
    metadataProps: names.fixed.length > 0 ? [{ key: fixedKey, value: names.fixed.join('\n') }] : [],
    opsetImport: [{ domain: '', version: opset }],
    graph: new Encoder(body, names).main,
  }).finish();
  // Node gives a Buffer, which may be a view of a pool that it shares.
  return encoded.byteLength === encoded.buffer.byteLength
    ? new Uint8Array(encoded.buffer)
    : new Uint8Array(encoded);
}

class Encoder {
  readonly main: onnx.IGraphProto;
  private readonly dynamicDims: DynamicDims;
  private readonly names = new Map<Wire | string, string>();
  private readonly taken = new Names();
  private readonly weights: onnx.ITensorProto[] = [];
  private readonly constants: onnx.INodeProto[] = [];
  private bytes = 0;

  constructor(body: Body, { inputNames, outputNames, dynamicDims }: Interface) {
    this.dynamicDims = dynamicDims;
    body.inputs.forEach((wire, i) => this.names.set(wire, this.taken.unique(inputNames[i])));
    body.outputs.forEach((wire, i) => this.names.set(wire, this.taken.unique(outputNames[i])));
    const graph = this.graph(body, 'main');
    this.main = { ...graph, initializer: this.weights, node: [...this.constants, ...graph.node!] };
  }

  private graph({ inputs, steps, outputs }: Body, name: string): onnx.IGraphProto {
    for (const wire of inputs) {
      if (!this.names.has(wire)) this.names.set(wire, this.taken.unique(`${name}/input`));
    }
    return {
      name,
      node: steps.map((step) => this.node(step)),
      input: inputs.map((wire) => this.valueInfo(wire)),
      output: outputs.map((wire) => this.valueInfo(wire)),
    };
  }

  private valueInfo(wire: Wire): onnx.IValueInfoProto {
    const dim = wire.shape!.map((length, axis) => {
      const name = this.dynamicDims.get(wire)?.[axis] ?? (isFixed(length) ? undefined : '');
      return name === undefined ? { dimValue: length } : name ? { dimParam: name } : {};
    });
    const tensorType = { elemType: typeCodes[wire.type], shape: { dim } };
    return { name: this.names.get(wire), type: { tensorType } };
  }

  private node({ op, inputs, outputs, attributes, layer }: Step): onnx.INodeProto {
    const name = this.taken.unique(layer ? `${layer}/${op}` : op);
    outputs.forEach((wire, i) => {
      if (!this.names.has(wire))
        this.names.set(wire, i === 0 ? name : this.taken.unique(`${name}:${i}`));
    });
    const given = inputs.slice(0, inputs.findLastIndex(Boolean) + 1);
    return {
      name,
      opType: op,
      input: given.map((wire) => (wire ? this.nameOf(wire) : '')),
      output: outputs.map((wire) => this.nameOf(wire)),
      attribute: Object.entries(attributes).map(([key, value]) => ({
        name: key,
        ...this.attribute(value, `${name}/${key}`),
      })),
    };
  }

  private attribute(value: Attribute, name: string): onnx.IAttributeProto {
    const { INT, INTS, FLOAT, STRING, STRINGS, GRAPH } = proto.onnx.AttributeProto.AttributeType;
    const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);
    if (typeof value === 'number') return { type: INT, i: value };
    if (typeof value === 'string') return { type: STRING, s: utf8(value) };
    if (isBody(value)) return { type: GRAPH, g: this.graph(value, name) };
    if ('float' in value) return { type: FLOAT, f: value.float };
    if (value.every((item) => typeof item === 'number')) return { type: INTS, ints: [...value] };
    return { type: STRINGS, strings: value.map(utf8) };
  }

  /** Stores a weight or a constant when it is first read. */
  private nameOf(wire: Wire): string {
    const { weight, literal } = wire;
    const key = weight ? `weight ${weight.name}` : (contentOf(wire) ?? wire);
    const known = this.names.get(key);
    if (known !== undefined) return known;
    const name = this.taken.unique(weight?.name ?? 'constant');
    this.names.set(key, name);
    const t = this.tensor(wire, name, weight?.read() ?? literal!.values);
    if (weight) {
      this.weights.push(t);
    } else {
      // Not an initialiser, which a reader would take for something to train.
      const value = { name: 'value', type: proto.onnx.AttributeProto.AttributeType.TENSOR, t };
      this.constants.push({ name, opType: 'Constant', output: [name], attribute: [value] });
    }
    return name;
  }

  private tensor(
    { type, shape }: Wire,
    name: string,
    values: ArrayLike<number>,
  ): onnx.ITensorProto {
    this.bytes += values.length * storedBytes[type];
    if (this.bytes > mostBytes) {
      throw new OnnxError(
        'exportOnnx: the weights take more than the 2 GiB that one ONNX file can hold. ' +
          'Cast the model with f16(model), or export it in parts.',
      );
    }
    const { buffer, byteOffset, byteLength } = stored(type, values);
    const rawData = new Uint8Array(buffer, byteOffset, byteLength);
    return { name, dims: [...shape!], dataType: typeCodes[type], rawData };
  }
}

function contentOf({ type, shape, literal }: Wire): string | undefined {
  if (!literal || sizeOf(shape!) > mostShared) return undefined;
  const values = Array.from(literal.values, (value) => (Object.is(value, -0) ? '-0' : value));
  return `${type}[${shape!.join()}] ${values.join()}`;
}

function stored(type: ElementType, values: ArrayLike<number>): ArrayBufferView {
  if (type === 'i64') return BigInt64Array.from(Array.from(values, BigInt));
  const { host } = dtypeTable[type];
  if (values instanceof host) return toFileBytes(values, type);
  return toFileBytes(new host(Array.from(values, (value) => roundTo(type, value))), type);
}
