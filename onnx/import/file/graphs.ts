import proto, { type onnx } from 'onnx-proto';
import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import type { Attribute, OnnxNode, Stored, Subgraph } from '../description.ts';
import { inOrder } from './order.ts';
import { decodeSparse, decodeTensor, elementTypeOf, storedFrom, toNumber } from './tensors.ts';

/** From the names in one graph of the file, and those around it, to names that are unique. */
type Scopes = readonly ReadonlyMap<string, string>[];

/** Decodes a file's graphs, and gathers their tensors in one place. */
export class GraphReader {
  readonly initialisers = new Map<string, Stored>();
  readonly constants = new Map<string, Stored>();
  private readonly taken = new Set<string>();

  read(graph: onnx.IGraphProto, outer: Scopes = []): Subgraph {
    const own = new Map<string, string>();
    const scopes = [own, ...outer];
    const define = (name: string): string => {
      if (name === '') return name;
      if (own.has(name)) throw new OnnxError(`the value ${quote(name)} is defined twice.`);
      let unique = name;
      while (this.taken.has(unique)) unique = `${unique}_${this.taken.size}`;
      this.taken.add(unique);
      own.set(name, unique);
      return unique;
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
    const results = graph.node!.map((node) => presentOutputs(node).map(define));

    const nodes = graph.node!.flatMap((node, i) => this.node(node, results[i], scopes) ?? []);
    const outputs = graph.output!.map(({ name }) => resolve(name!, scopes, 'the graph returns'));
    return { inputs, nodes: inOrder(nodes, outputs), outputs };
  }

  private node(node: onnx.INodeProto, outputs: string[], scopes: Scopes): OnnxNode | undefined {
    const op = node.opType!;
    const what = `${op} ${quote(node.name || (node.output![0] ?? ''))}`;
    if (op === 'Constant') {
      this.constants.set(outputs[0], constantOf(node.attribute![0], what));
      return undefined;
    }
    const attributes = new Map<string, Attribute>();
    for (const attribute of node.attribute!) {
      if (op === 'Cast' && attribute.name === 'to')
        elementTypeOf(toNumber(attribute.i!), `the result of ${what}`);
      attributes.set(attribute.name!, this.attribute(attribute, what, scopes));
    }
    const inputs = node.input!.map((name) => name && resolve(name, scopes, `${what} reads`));
    return { op, name: node.name!, inputs, outputs, attributes };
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

/** Optional outputs with empty names are absent. Where outputs are a list, their number has meaning. */
function presentOutputs({ opType, output }: onnx.INodeProto): string[] {
  if (['Split', 'If', 'Scan'].includes(opType!)) return output!;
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
