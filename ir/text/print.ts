import { attributesOf } from '../attributes.ts';
import type { HostArray } from '../dtypes.ts';
import type { Graph, Node, Value } from '../graph.ts';
import { namedAxesOf } from '../named.ts';
import { axisSize, isStandIn } from '../sizes/polynomial.ts';
import { formatType, maxElements } from '../types.ts';

/** A graph as text, which `parseGraph` reads back exactly. */
export function printGraph(graph: Graph): string {
  const lines = namedAxesOf(graph)
    .filter(({ min, max }) => min !== 1 || max !== maxElements)
    .map((axis) => `axis ${axisSize(axis)} [${axis.min},${axis.max}]`);
  let unnamed = 0;

  function printRegion(region: Graph, indent: string): void {
    const labels = new Map<Value, string>();
    const nameCounts = new Map<string, number>();
    const define = (value: Value, name?: string): string => {
      labels.set(value, name === undefined ? `%${unnamed++}` : namedLabel(name, nameCounts));
      return labels.get(value)!;
    };
    // A broken graph must still print, as that is when people most want to see it.
    const refer = (value: Value): string => labels.get(value) ?? '%?';

    const inputs = region.inputs.map((x) => `${define(x, x.name)}: ${formatType(x)}`);
    lines.push(`${indent}graph(${inputs.join(', ')}) {`);
    for (const node of region.nodes) {
      const operands = node.inputs.map(refer).join(', ');
      const results = node.outputs.map((output) => define(output)).join(', ') || '()';
      const types = node.outputs.map(formatType).join(', ') || '()';
      const parts = [results, '=', node.op, operands, formatAttrs(node), ':', types, origin(node)];
      lines.push(`${indent}  ${parts.filter((part) => part !== '').join(' ')}`);
      for (const inner of node.regions) printRegion(inner, `${indent}    `);
    }
    const outputs = region.outputs.map(refer);
    for (const { output, input } of region.aliases) {
      outputs[output] += ` into ${refer(region.inputs[input])}`;
    }
    lines.push(`${indent}  return ${outputs.join(', ')}`.trimEnd(), `${indent}}`);
  }

  printRegion(graph, '');
  return lines.join('\n');
}

function namedLabel(name: string, counts: Map<string, number>): string {
  const count = (counts.get(name) ?? 0) + 1;
  counts.set(name, count);
  return `%${formatWord(name)}${count > 1 ? `#${count}` : ''}`;
}

/** A node's attributes, but for `dtype` and `shape`, which the type of its result shows. */
function formatAttrs({ op, attrs }: Node): string {
  const given = attrs as Record<string, unknown>;
  const names = Object.keys(attributesOf(op)).filter(
    (key) => key !== 'dtype' && key !== 'shape' && given[key] !== undefined,
  );
  const entries = names.map(
    (name) => `${name}=${formatValue(given[name], attributesOf(op)[name].holdsSizes)}`,
  );
  return names.length === 0 ? '' : `{${entries.join(', ')}}`;
}

function origin({ origin }: Node): string {
  if (!origin) return '';
  const entries: [string, unknown][] = [
    ['layer', origin.layer],
    ['gradientOf', origin.gradientOf],
  ];
  return `@${formatRecord(entries.filter(([, value]) => value !== undefined))}`;
}

function formatRecord(entries: readonly (readonly [string, unknown])[]): string {
  return `{${entries.map(([key, value]) => `${formatWord(key)}=${formatValue(value)}`).join(', ')}}`;
}

/** Where a word would be read as a string, a size goes in brackets. */
function formatValue(value: unknown, holdsSizes = false): string {
  if (isStandIn(value)) return holdsSizes ? `${value}` : `(${value})`;
  if (typeof value === 'string') return formatWord(value);
  if (typeof value === 'number') return formatNumber(value);
  if (Array.isArray(value))
    return `[${value.map((item) => formatValue(item, holdsSizes)).join(',')}]`;
  if (ArrayBuffer.isView(value)) {
    const format = value instanceof Float32Array ? formatSingle : formatNumber;
    return `[${Array.from(value as HostArray, (element) => format(element)).join(',')}]`;
  }
  return typeof value === 'object' && value ? formatRecord(Object.entries(value)) : String(value);
}

function formatWord(text: string): string {
  const isBare = /^[A-Za-z_][\w.]*$/.test(text) && !/^(true|false|NaN|Infinity)$/.test(text);
  return isBare ? text : JSON.stringify(text);
}

function formatNumber(value: number): string {
  return Object.is(value, -0) ? '-0' : String(value);
}

/** The fewest digits that give this f32 back. */
function formatSingle(value: number): string {
  for (let digits = 6; digits <= 9 && !Number.isInteger(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return formatNumber(value);
}
