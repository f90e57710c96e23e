import { attributeFault, type AttributeKind, attributesOf } from '../attributes.ts';
import { Builder } from '../builder.ts';
import { type DType, dtypes, holds, type HostArray, roundTo } from '../dtypes.ts';
import type { Alias, Graph, Origin, Value } from '../graph.ts';
import { isOp } from '../infer.ts';
import { formatTypes } from '../inference/checks.ts';
import type { Attrs, Op } from '../ops.ts';
import { hostArray } from '../storage.ts';
import { sameType, type TensorType } from '../types.ts';
import { axisFault } from '../named.ts';
import { aliasFault, typeFault } from '../verify.ts';
import { SizeParser } from './sizes.ts';
import { type Token, Tokens } from './tokens.ts';

/** Regions and lists may nest this deep. */
const maxDepth = 100;

/** Reads what `printGraph` writes, checking every type. Throws a `ParseError` where it cannot. */
export function parseGraph(text: string): Graph {
  const tokens = new Tokens(text);
  const sizes = new SizeParser(tokens);
  sizes.declarations();
  const start = tokens.peek();
  const graph = new GraphParser(tokens, sizes, 0).graph();
  const fault = axisFault(graph);
  if (fault) throw tokens.error(start, fault);
  tokens.take('end', 'the end of the text');
  return graph;
}

/** Reads one graph or region, each of which has its own labels. */
class GraphParser {
  private readonly tokens: Tokens;
  private readonly sizes: SizeParser;
  private readonly depth: number;
  private readonly b = new Builder();
  private readonly values = new Map<string, Value>();

  constructor(tokens: Tokens, sizes: SizeParser, depth: number) {
    this.sizes = sizes;
    this.tokens = tokens;
    this.depth = depth;
  }

  graph(): Graph {
    const { tokens } = this;
    this.checkDepth(this.depth);
    tokens.expect('graph');
    const inputs = tokens.enclosed('(', ')', () => this.input());
    tokens.expect('{');
    while (tokens.peek().kind === 'label' || tokens.peek().text === '(') this.node();
    const start = tokens.peek();
    if (!tokens.accept('return')) throw tokens.unexpected('a node or "return"');
    const returned = tokens.peek().text === '}' ? [] : tokens.separated(() => this.output());
    tokens.expect('}');

    const positions = new Map(inputs.map((input, position) => [input, position]));
    const aliases = returned.flatMap(({ into }, output): Alias[] =>
      into ? [{ output, input: positions.get(into)! }] : [],
    );
    const outputs = returned.map(({ value }) => value);
    const graph = this.b.finish(outputs, aliases);
    const fault = aliasFault(graph, this.depth > 0);
    if (fault) throw tokens.error(start, fault);
    return graph;
  }

  private input(): Value {
    const label = this.label();
    this.tokens.expect(':');
    const written = label.text.slice(1).replace(/#\d+$/, '');
    const name = /^\d/.test(written) ? undefined : this.tokens.unquote({ ...label, text: written });
    return this.define(label, this.b.input(this.type(), name));
  }

  private output(): { value: Value; into?: Value } {
    const value = this.reference();
    if (!this.tokens.accept('into')) return { value };
    const start = this.tokens.peek();
    const into = this.reference();
    if (into.node) throw this.tokens.error(start, `${start.text} is not an input.`);
    return { value, into };
  }

  private node(): void {
    const { tokens } = this;
    const labels = this.results(() => this.label());
    tokens.expect('=');
    const name = tokens.take('word', 'an op');
    const op = name.text;
    if (!isOp(op)) throw tokens.error(name, `there is no op named ${op}.`);
    const operands = tokens.peek().kind === 'label' ? tokens.separated(() => this.reference()) : [];
    const written = tokens.peek().text === '{' ? this.record(0, attributesOf(op)) : {};
    tokens.expect(':');
    const typesStart = tokens.peek();
    const types = this.results(() => this.type());
    const attrs = this.attributes(name, op, written, types[0]);
    this.b.origin = tokens.accept('@') ? this.origin() : undefined;
    const regions: Graph[] = [];
    while (tokens.peek().text === 'graph') {
      regions.push(new GraphParser(tokens, this.sizes, this.depth + 1).graph());
    }

    let outputs: readonly Value[];
    try {
      outputs = this.b.emit(op, operands, attrs, regions);
    } catch (error) {
      throw tokens.error(name, (error as Error).message);
    }
    if (outputs.length !== types.length || !outputs.every((x, i) => sameType(x, types[i]))) {
      throw tokens.error(typesStart, `${op} gives ${formatTypes(outputs)} here.`);
    }
    if (labels.length !== outputs.length) {
      throw tokens.error(name, `${op} gives ${outputs.length} results, not ${labels.length}.`);
    }
    labels.forEach((label, i) => this.define(label, outputs[i]));
  }

  /** A list that is written `()` when it is empty. */
  private results<T>(item: () => T): T[] {
    if (!this.tokens.accept('(')) return this.tokens.separated(item);
    this.tokens.expect(')');
    return [];
  }

  private attributes(at: Token, op: Op, written: object, type?: TensorType): Attrs[Op] {
    const schema = attributesOf(op);
    const unknown = Object.keys(written).find((key) => !Object.hasOwn(schema, key));
    if (unknown !== undefined) throw this.tokens.error(at, `${op} has no attribute ${unknown}.`);
    const given: Record<string, unknown> = { ...type, ...written };
    if (type && Array.isArray(given.data)) given.data = this.data(at, given.data, type.dtype);
    const fault = attributeFault(op, given);
    if (fault) throw this.tokens.error(at, fault);
    return Object.fromEntries(Object.keys(schema).map((key) => [key, given[key]])) as Attrs[Op];
  }

  private data(at: Token, values: readonly number[], dtype: DType): HostArray {
    const data = hostArray(dtype, values.length);
    values.forEach((value, i) => {
      if (!holds(dtype, value)) throw this.tokens.error(at, `${dtype} cannot hold ${value}.`);
      data[i] = roundTo(dtype, value);
    });
    return data;
  }

  private origin(): Origin {
    const start = this.tokens.peek();
    const origin = this.record(0);
    const isValid = ([key, value]: [string, unknown]): boolean =>
      (key === 'layer' || key === 'gradientOf') && typeof value === 'string';
    if (Object.entries(origin).every(isValid)) return origin;
    throw this.tokens.error(start, 'an origin holds only the strings layer and gradientOf.');
  }

  private type(): TensorType {
    const { tokens } = this;
    const start = tokens.peek();
    const dtype = dtypes.find((candidate) => tokens.accept(candidate));
    if (!dtype) throw tokens.unexpected('a type, such as f32[2,3]');
    const shape = tokens.enclosed('[', ']', () => this.sizes.size());
    const fault = typeFault({ dtype, shape });
    if (fault) throw tokens.error(start, fault);
    return { dtype, shape };
  }

  private record(
    depth: number,
    schema: Record<string, AttributeKind> = {},
  ): Record<string, unknown> {
    const record = new Map<string, unknown>();
    this.tokens.enclosed('{', '}', () => {
      const start = this.tokens.peek();
      const key = this.tokens.text('a name');
      if (record.has(key)) throw this.tokens.error(start, `${start.text} is given twice.`);
      this.tokens.expect('=');
      record.set(key, this.value(depth + 1, schema[key]?.holdsSizes));
    });
    return Object.fromEntries(record);
  }

  private value(depth: number, holdsSizes = false): unknown {
    const { tokens } = this;
    const { kind, text } = tokens.peek();
    this.checkDepth(depth);
    if (text === '[') return tokens.enclosed('[', ']', () => this.value(depth + 1, holdsSizes));
    if (text === '{') return this.record(depth);
    if (holdsSizes || text === '(') return this.sizes.size();
    if (kind === 'number') return Number(tokens.take(kind, 'a number').text);
    if (tokens.accept('true') || tokens.accept('false')) return text === 'true';
    return this.tokens.text('a value');
  }

  private label(): Token {
    return this.tokens.take('label', 'a value, such as %x');
  }

  private define(label: Token, value: Value): Value {
    if (this.values.has(label.text)) {
      throw this.tokens.error(label, `${label.text} is defined twice.`);
    }
    this.values.set(label.text, value);
    return value;
  }

  private reference(): Value {
    const label = this.label();
    const value = this.values.get(label.text);
    if (value) return value;
    const hint = this.depth > 0 ? ' A region sees only its own inputs and nodes.' : '';
    throw this.tokens.error(label, `${label.text} is not defined.${hint}`);
  }

  private checkDepth(depth: number): void {
    if (depth <= maxDepth) return;
    throw this.tokens.error(this.tokens.peek(), `this nests more than ${maxDepth} deep.`);
  }
}
