import proto, { type onnx } from 'onnx-proto';
import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import {
  type Attribute,
  numberIn,
  type OnnxNode,
  type Stored,
  type Subgraph,
} from '../description.ts';
import { expand, expansions } from '../expansions.ts';
import { fileTypeOf, type ShortType, shortTypeOf } from './element-types.ts';
import { inOrder } from './order.ts';
import { decodeSparse, decodeTensor, storedFrom, toNumber } from './tensors.ts';

/** From the names in one graph of the file, and those around it, to names that are unique. */
type Scopes = readonly ReadonlyMap<string, string>[];

/** Decodes a file's graphs, and gathers their tensors in one place. */
export class GraphReader {
  readonly initialisers = new Map<string, Stored>();
  readonly constants = new Map<string, Stored>();
  private readonly taken = new Set<string>();
  private readonly shorts = new Map<string, ShortType | undefined>();

  read(graph: onnx.IGraphProto, outer: Scopes = []): Subgraph {
    const own = new Map<string, string>();
    const scopes = [own, ...outer];
    const define = (name: string): string => {
      if (name === '') return name;
      if (own.has(name)) throw new OnnxError(`the value ${quote(name)} is defined twice.`);
      return own.set(name, this.fresh(name)).get(name)!;
    };

    for (const tensor of graph.initializer!) {
      this.initialisers.set(
        define(tensor.name!),
        decodeTensor(tensor, `the initialiser ${quote(tensor.name!)}`),
      );
    }
    for (const sparse of graph.sparseInitializer!) {
      const name = sparse.values?.name ?? '';
      this.initialisers.set(define(name), decodeSparse(sparse, `the initialiser ${quote(name)}`));
    }
    // Older files list every initialiser as an input too.
    const fed = graph.input!.filter(({ name }) => !own.has(name!));
    const inputs = fed.map(({ name }) => define(name!));
    fed.forEach(({ type }, i) =>
      this.shorts.set(inputs[i], shortTypeOf(type?.tensorType?.elemType)),
    );
    const results = graph.node!.map((node) => presentOutputs(node).map(define));

    const nodes = graph.node!.flatMap((node, i) => this.node(node, results[i], scopes));
    const outputs = graph.output!.map(({ name }) => resolve(name!, scopes, 'the graph returns'));
    return { inputs, nodes: inOrder(nodes, outputs), outputs };
  }

  private fresh(name: string): string {
    let unique = name;
    while (this.taken.has(unique)) unique = `${unique}_${this.taken.size}`;
    this.taken.add(unique);
    return unique;
  }

  /** Follows integers of 4 and 16 bits through the graph, as their dtypes do not tell them from others. */
  private withShortType(node: OnnxNode): OnnxNode {
    const { op, inputs } = node;
    const of = (name: string): ShortType | undefined =>
      (this.initialisers.get(name) ?? this.constants.get(name))?.short ?? this.shorts.get(name);
    const short = /\bQuantizeLinear$/.test(op)
      ? (of(inputs[2]) ?? shortTypeOf(numberIn(node, 'output_dtype')))
      : op === 'Cast'
        ? shortTypeOf(numberIn(node, 'to'))
        : of(inputs[op === 'Where' || op === 'CastLike' ? 1 : 0]);
    if (!short) return node;
    if (!/^(Shape|Size|ArgM..)$|Dequantize|Padded|Quantized/.test(op))
      this.shorts.set(node.outputs[0], short);
    return { ...node, short };
  }

  private node(node: onnx.INodeProto, outputs: string[], scopes: Scopes): OnnxNode[] {
    const op = operatorOf(node);
    const what = `${op} ${quote(node.name || (node.output![0] ?? ''))}`;
    if (op === 'Constant') {
      this.constants.set(outputs[0], constantOf(node.attribute![0], what));
      return [];
    }
    const attributes = new Map<string, Attribute>();
    for (const attribute of node.attribute!) {
      if (op === 'Cast' && attribute.name === 'to')
        fileTypeOf(toNumber(attribute.i!), `the result of ${what}`);
      attributes.set(attribute.name!, this.attribute(attribute, what, scopes));
    }
    const inputs = node.input!.map((name) => name && resolve(name, scopes, `${what} reads`));
    const whole = { op, name: node.name!, inputs, outputs, attributes };
    const parts = Object.hasOwn(expansions, op)
      ? expand(whole, expansions[op], (name) => this.fresh(name))
      : [whole];
    return parts.map((part) => this.withShortType(part));
  }

  private attribute(attribute: onnx.IAttributeProto, what: string, scopes: Scopes): Attribute {
    const { FLOAT, FLOATS, INT, INTS, STRING, STRINGS } = proto.onnx.AttributeProto.AttributeType;
    const text = (bytes: Uint8Array): string => new TextDecoder().decode(Uint8Array.from(bytes));
    if (attribute.g) return { kind: 'graph', value: this.read(attribute.g, scopes) };
    if (attribute.t)
      return { kind: 'tensor', value: decodeTensor(attribute.t, `the value of ${what}`) };
    switch (attribute.type) {
      case FLOAT:
        return { kind: 'numbers', value: [attribute.f!] };
      case FLOATS:
        return { kind: 'numbers', value: attribute.floats! };
      case INT:
        return { kind: 'numbers', value: [toNumber(attribute.i!)] };
      case INTS:
        return { kind: 'numbers', value: attribute.ints!.map(toNumber) };
      case STRING:
        return { kind: 'strings', value: [text(attribute.s!)] };
      case STRINGS:
        return { kind: 'strings', value: attribute.strings!.map(text) };
      default:
        throw new OnnxError(
          `${what} has an attribute ${quote(attribute.name!)} of no supported type.`,
        );
    }
  }
}

export function isStandard(domain: string | null | undefined): boolean {
  return !domain || domain === 'ai.onnx';
}

export function operatorOf({ domain, opType }: onnx.INodeProto): string {
  return isStandard(domain) ? opType! : `${domain}.${opType}`;
}

/** Optional outputs with empty names are absent. Where outputs are a list, their number has meaning. */
function presentOutputs({ opType, output }: onnx.INodeProto): string[] {
  if (['Split', 'If', 'Loop', 'Scan'].includes(opType!)) return output!;
  return output!.slice(0, Math.max(1, output!.findLastIndex(Boolean) + 1));
}

function resolve(name: string, scopes: Scopes, reader: string): string {
  const unique = scopes.find((scope) => scope.has(name))?.get(name);
  if (unique !== undefined) return unique;
  throw new OnnxError(
    `${reader} ${quote(name)}, which nothing defines. The graph is truncated or corrupt.`,
  );
}

function constantOf(attribute: onnx.IAttributeProto | undefined, what: string): Stored {
  if (attribute?.t) return decodeTensor(attribute.t, what);
  if (attribute?.sparseTensor) return decodeSparse(attribute.sparseTensor, what);
  switch (attribute?.name) {
    case 'value_float':
      return storedFrom([attribute.f!], 'f32', []);
    case 'value_floats':
      return storedFrom(attribute.floats!, 'f32', [attribute.floats!.length]);
    case 'value_int':
      return storedFrom([toNumber(attribute.i!)], 'i64', []);
    case 'value_ints':
      return storedFrom(attribute.ints!.map(toNumber), 'i64', [attribute.ints!.length]);
    default:
      throw new OnnxError(`${what} has no numeric value. Strings are not supported.`);
  }
}
