import proto, { type onnx } from 'onnx-proto';
import { toFileBytes } from '../../formats/io/elements.ts';
import { dtypeTable, roundTo } from '../../ir/dtypes.ts';
import { isFixed } from '../../ir/sizes/polynomial.ts';
import { sizeOf } from '../../ir/types.ts';
import { type ElementType, fixedKey, typeCodes } from '../element-types.ts';
import { OnnxError } from '../errors.ts';
import { type Attribute, type Body, isBody, type Step, type Wire } from './body.ts';
import { Names } from './names.ts';
import { integers } from './writer.ts';

/** The first opset that needs each version of the format after 8. */
const irSteps = [19, 21, 23, 24, 25];

/** Runtimes read small tensors while they infer shapes, and map large ones at this alignment. */
const [leastOutside, alignment] = [1024, 4096];

/** A protobuf message cannot be longer. */
const mostBytes = 2 ** 31 - 1;

/** Constants up to this size are stored once, however often they occur. */
const mostShared = 64;

/** For each axis of a wire, the name of its dynamic size. An empty name leaves it unknown. */
export type DynamicDims = ReadonlyMap<Wire, readonly (string | undefined)[]>;

export interface Interface {
  readonly opset: number;
  /** The name of the file that holds the weights, if another does. */
  readonly location: string | undefined;
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];
  readonly dynamicDims: DynamicDims;
  /** The names of the weights that do not train. */
  readonly fixed: readonly string[];
}

/** The model, and the pieces of the file of its weights. */
export function encodeModel(
  body: Body,
  names: Interface,
): { model: Uint8Array; outside: Uint8Array[] } {
  const { main, outside, domains } = new Encoder(body, names);
  const { ModelProto } = proto.onnx;
  const encoded = ModelProto.encode({
    irVersion: 8 + irSteps.filter((opset) => opset <= names.opset).length,
    producerName: 'tracefuse',
    metadataProps: names.fixed.length > 0 ? [{ key: fixedKey, value: names.fixed.join('\n') }] : [],
    opsetImport: [...domains].map((domain) => ({ domain, version: domain ? 1 : names.opset })),
    graph: main,
  }).finish();
  // Node gives a Buffer, which may be a view of a pool that it shares.
  const isAlone = encoded.byteLength === encoded.buffer.byteLength;
  return { model: isAlone ? new Uint8Array(encoded.buffer) : new Uint8Array(encoded), outside };
}

class Encoder {
  readonly main: onnx.IGraphProto;
  readonly outside: Uint8Array[] = [];
  readonly domains = new Set(['']);
  private readonly settings: Interface;
  private bytesOutside = 0;
  private readonly names = new Map<Wire | string, string>();
  private readonly taken = new Names();
  private readonly weights: onnx.ITensorProto[] = [];
  private readonly constants: onnx.INodeProto[] = [];
  private bytes = 0;

  constructor(body: Body, settings: Interface) {
    const { inputNames, outputNames } = (this.settings = settings);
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
      node: steps.map((step) => this.node(atOpset(step, this.settings.opset))),
      input: inputs.map((wire) => this.valueInfo(wire)),
      output: outputs.map((wire) => this.valueInfo(wire)),
    };
  }

  private valueInfo(wire: Wire): onnx.IValueInfoProto {
    const dim = wire.shape!.map((length, axis) => {
      const name =
        this.settings.dynamicDims.get(wire)?.[axis] ?? (isFixed(length) ? undefined : '');
      return name === undefined ? { dimValue: length } : name ? { dimParam: name } : {};
    });
    const tensorType = { elemType: typeCodes[wire.type], shape: { dim } };
    return { name: this.names.get(wire), type: { tensorType } };
  }

  private node({ op, inputs, outputs, attributes, layer }: Step): onnx.INodeProto {
    const [, domain = '', opType] = /^(?:(.*)\.)?(\w+)$/.exec(op)!;
    this.domains.add(domain);
    const name = this.taken.unique(layer ? `${layer}/${opType}` : opType);
    outputs.forEach((wire, i) => {
      if (!this.names.has(wire))
        this.names.set(wire, i === 0 ? name : this.taken.unique(`${name}:${i}`));
    });
    const given = inputs.slice(0, inputs.findLastIndex(Boolean) + 1);
    return {
      name,
      opType,
      ...(domain && { domain }),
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
    { type, shape, weight }: Wire,
    name: string,
    values: ArrayLike<number>,
  ): onnx.ITensorProto {
    const { buffer, byteOffset, byteLength: length } = stored(type, values);
    const rawData = new Uint8Array(buffer, byteOffset, length);
    const header = { name, dims: [...shape!], dataType: typeCodes[type] };
    const { location } = this.settings;
    if (location && weight && length >= leastOutside) {
      const gap = -this.bytesOutside & (alignment - 1);
      const place = { location, offset: this.bytesOutside + gap, length };
      this.outside.push(new Uint8Array(gap), rawData);
      this.bytesOutside += gap + length;
      const externalData = Object.entries(place).map(([key, value]) => ({
        key,
        value: String(value),
      }));
      return {
        ...header,
        externalData,
        dataLocation: proto.onnx.TensorProto.DataLocation.EXTERNAL,
      };
    }
    this.bytes += length;
    if (this.bytes > mostBytes) {
      throw new OnnxError(
        'exportOnnx: the weights take more than the 2 GiB that one ONNX file can hold. ' +
          "Put them in another with { externalData: 'model.onnx.data' }.",
      );
    }
    return { ...header, rawData };
  }
}

/** From opset 18, every reduction takes its axes as an input. */
function atOpset(step: Step, opset: number): Step {
  const { axes, ...attributes } = step.attributes;
  if (opset < 18 || !axes || !step.op.startsWith('Reduce')) return step;
  return { ...step, inputs: [...step.inputs, integers(axes as number[])], attributes };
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
