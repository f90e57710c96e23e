import proto, { type onnx } from 'onnx-proto';
import { quote } from '../../../formats/io/errors.ts';
import { OnnxError } from '../../errors.ts';
import { fieldsOf, textOf } from './wire.ts';

export const deepestNesting = 32;
/** A few small functions that each call the next twice can stand for any number of nodes. */
const mostNodes = 1_000_000;

const fields = {
  model: { graph: 7, functions: 25 },
  function: { node: 7, defaults: 11, overload: 13 },
  graph: { node: 1 },
  node: { attribute: 5, overload: 8 },
  attribute: { graph: 6 },
};

type Node = onnx.INodeProto & { overload?: string };
type Definition = onnx.IFunctionProto & { readonly defaults: onnx.IAttributeProto[] };

/** One call of a function: what its names and attributes stand for. */
interface Frame {
  rename(name: string): string;
  readonly attributes: readonly onnx.IAttributeProto[];
}

const keyOf = (...parts: (string | null | undefined)[]): string =>
  JSON.stringify(parts.map((part) => part ?? ''));

export function heldGraphs({ attribute }: onnx.INodeProto): onnx.IGraphProto[] {
  return attribute!.flatMap(({ g }) => g ?? []);
}

function readOverloads(nodes: readonly Node[], messages: readonly Uint8Array[]): void {
  nodes.forEach((node, i) => {
    node.overload = textOf(messages[i], fields.node.overload);
    fieldsOf(messages[i], fields.node.attribute).forEach((attribute, at) => {
      const [graph] = fieldsOf(attribute, fields.attribute.graph);
      if (graph) readOverloads(node.attribute![at].g!.node!, fieldsOf(graph, fields.graph.node));
    });
  });
}

/** The model's graph, with the body of each of the model's own functions in the place of its calls. */
export function withFunctionsInlined(model: onnx.IModelProto, file: Uint8Array): onnx.IGraphProto {
  const main = model.graph!;
  if (model.functions!.length === 0) return main;
  readOverloads(main.node!, fieldsOf(fieldsOf(file, fields.model.graph)[0], fields.graph.node));
  const definitions = fieldsOf(file, fields.model.functions).map(
    (message, i): [string, Definition] => {
      const own = model.functions![i];
      readOverloads(own.node!, fieldsOf(message, fields.function.node));
      const defaults = fieldsOf(message, fields.function.defaults).map((each) =>
        proto.onnx.AttributeProto.decode(each),
      );
      return [
        keyOf(own.domain, own.name, textOf(message, fields.function.overload)),
        Object.assign(own, { defaults }),
      ];
    },
  );
  const inliner = new Inliner(new Map(definitions));
  if (inliner.count(main.node!, []) > mostNodes)
    throw new OnnxError(
      `its functions expand to more than ${mostNodes} nodes, which is the limit.`,
    );
  return inliner.graph(main, { rename: (name) => name, attributes: [] });
}

/** A message with some fields replaced. The others, and their defaults, stay in reach. */
function changed<Message extends object>(message: Message, changes: Partial<Message>): Message {
  return Object.assign(Object.create(message), changes);
}

class Inliner {
  private readonly definitions: ReadonlyMap<string, Definition>;
  private readonly counts = new Map<Definition, number>();
  private calls = 0;

  constructor(definitions: ReadonlyMap<string, Definition>) {
    this.definitions = definitions;
  }

  /** How many nodes these stand for. */
  count(nodes: readonly Node[], callers: readonly Definition[]): number {
    const countOf = (callee: Definition): number => {
      if (callers.includes(callee))
        throw new OnnxError(
          `its function ${quote(callee.name!)} calls itself, which ONNX does not allow.`,
        );
      if (callers.length >= deepestNesting)
        throw new OnnxError(`its functions nest more than ${deepestNesting} deep.`);
      if (!this.counts.has(callee))
        this.counts.set(callee, this.count(callee.node!, [...callers, callee]));
      return this.counts.get(callee)!;
    };
    return nodes.reduce((sum, node) => {
      const callee = this.calleeOf(node);
      const held = heldGraphs(node).flatMap((graph) => graph.node!);
      return sum + 1 + (callee ? countOf(callee) : 0) + this.count(held, callers);
    }, 0);
  }

  graph(graph: onnx.IGraphProto, frame: Frame): onnx.IGraphProto {
    const renamed = <T extends { name?: string | null }>(each: T): T =>
      changed(each, { name: frame.rename(each.name!) } as Partial<T>);
    return changed(graph, {
      input: graph.input!.map(renamed),
      output: graph.output!.map(renamed),
      initializer: graph.initializer!.map(renamed),
      node: graph.node!.flatMap((node) => this.node(node, frame)),
    });
  }

  private calleeOf({ domain, opType, overload }: Node): Definition | undefined {
    return this.definitions.get(keyOf(domain, opType, overload));
  }

  private node(node: Node, frame: Frame): onnx.INodeProto[] {
    const [input, output] = [node.input!, node.output!].map((names) =>
      names.map((name) => name && frame.rename(name)),
    );
    const attribute = node.attribute!.flatMap((each) => {
      if (each.g) return changed(each, { g: this.graph(each.g, frame) });
      if (!each.refAttrName) return each;
      const given = frame.attributes.find(({ name }) => name === each.refAttrName);
      return given ? changed(given, { name: each.name }) : [];
    });
    const callee = this.calleeOf(node);
    if (!callee) return [changed(node, { input, output, attribute })];

    const prefix = `${callee.name}#${this.calls++}/`;
    const actual = new Map(callee.input!.map((name, i) => [name, input[i] ?? '']));
    const inner: Frame = {
      rename: (name) => actual.get(name) ?? prefix + name,
      attributes: [...attribute, ...callee.defaults],
    };
    const results = callee.output!.flatMap((name, i) =>
      output[i]
        ? proto.onnx.NodeProto.create({
            opType: 'Identity',
            input: [inner.rename(name)],
            output: [output[i]],
          })
        : [],
    );
    return [...callee.node!.flatMap((each) => this.node(each, inner)), ...results];
  }
}
