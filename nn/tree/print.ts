import { Tensor } from '../../tracer/index.ts';
import { flatten, bytesOf, formatType, type Site } from '../../tracer/internal.ts';
import { isLayer, nameOf } from './node.ts';
import { distinct, leavesOf, type Leaf, type Role } from './roles.ts';

interface Row {
  readonly path: string;
  readonly depth: number;
  readonly title: string;
  readonly tensors: string[];
  count: number;
}

/** The layer tree as a table. `outputs` holds the types that layers gave, by path. */
export function formatModel(model: unknown, outputs?: ReadonlyMap<string, string>): string {
  const leaves = leavesOf(model);
  const table = rowsOf(model, leaves).map((row) => [
    '  '.repeat(row.depth) + row.title,
    outputs?.get(row.path) ?? '',
    row.count > 0 ? formatCount(row.count) : '',
    row.tensors.join(', '),
  ]);
  if (outputs) table.unshift(['Layer', 'Output', 'Parameters', 'Tensors']);
  return [...align(table), formatTotals(distinct(leaves))].join('\n');
}

function rowsOf(model: unknown, leaves: readonly Leaf[]): Row[] {
  const roles = new Map(leaves.map((leaf) => [leaf.path, leaf.role]));
  const firstPaths = new Map(distinct(leaves).map((leaf) => [leaf.tensor, leaf.path]));
  const rows: Row[] = [];
  const owners = new Map<Site | undefined, Row>();
  for (const place of flatten(model).sites) {
    const { node, path } = place;
    const owner = owners.get(place.parent);
    const name = owner?.path ? path.slice(owner.path.length + 1) : path;
    let row = owner;
    if (!row || isLayer(node) || isStep(place)) {
      const depth = owner ? owner.depth + 1 : 0;
      const title = owner ? `${path}: ${titleOf(node)}` : titleOf(node);
      row = { path, depth, title, tensors: [], count: 0 };
      rows.push(row);
    }
    owners.set(place, row);
    if (!(node instanceof Tensor)) continue;
    const role = roles.get(path);
    const isFirst = firstPaths.get(node) === path;
    const note = isFirst ? role : `tied to ${firstPaths.get(node)}`;
    row.tensors.push(`${name} ${formatType(node)}${note === 'trainable' ? '' : ` (${note})`}`);
    if (isFirst && role !== 'state') row.count += node.size;
  }
  return rows;
}

/** A function in a list of layers, as against a layer's own `activation`. */
function isStep({ node, parent }: Site): boolean {
  return typeof node === 'function' && !isLayer(parent?.node);
}

function titleOf(node: unknown): string {
  if (!isLayer(node)) return typeof node === 'function' ? nameOf(node) : 'Tree';
  const { activation } = node as { activation?: unknown };
  const notes = [
    typeof activation === 'function' && nameOf(activation),
    node.forcedMode && `${node.forcedMode} mode`,
  ];
  return [node.describe(), ...notes.filter(Boolean)].join(', ');
}

const countColumn = 2;

function align(table: readonly string[][]): string[] {
  const widths = table[0].map((_, i) => table.reduce((w, row) => Math.max(w, row[i].length), 0));
  return table.map((row) =>
    row
      .map((cell, i) => (i === countColumn ? cell.padStart(widths[i]) : cell.padEnd(widths[i])))
      .filter((cell) => cell !== '')
      .join('  ')
      .trimEnd(),
  );
}

function formatTotals(leaves: readonly Leaf[]): string {
  const count = (role: Role): number =>
    leaves.reduce((sum, leaf) => sum + (leaf.role === role ? leaf.tensor.size : 0), 0);
  const [trainable, frozen, state] = [count('trainable'), count('frozen'), count('state')];
  const bytes = leaves.reduce((sum, leaf) => sum + bytesOf(leaf.tensor), 0);
  return [
    `${counted(trainable + frozen, 'parameter')}: ` +
      `${formatCount(trainable)} trainable, ${formatCount(frozen)} frozen`,
    ...(state > 0 ? [`${counted(state, 'value')} of state`] : []),
    formatBytes(bytes),
  ].join('; ');
}

function formatCount(count: number): string {
  return count.toLocaleString('en-US');
}

function counted(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`;
}

function formatBytes(bytes: number): string {
  const exact = counted(bytes, 'byte');
  const power = Math.min(Math.floor(Math.log2(bytes) / 10), 3);
  if (power < 1) return exact;
  return `${exact} (${(bytes / 1024 ** power).toFixed(1)} ${['KiB', 'MiB', 'GiB'][power - 1]})`;
}
