import type { NodeOf } from '../../ir/graph.ts';
import { quantisedPanel } from '../../ir/inference/routines.ts';
import { Index } from '../indexing/affine.ts';
import { emitIndex } from '../indexing/emit.ts';
import type { Operand } from '../kernel/ir.ts';
import type { Source, Position } from './source.ts';

export function dequantisedElement(
  source: Source,
  node: NodeOf<'dequantise'>,
  [depth, column]: Position,
): Operand {
  const { k } = source;
  const { bits } = node.attrs;
  const field = depth.modulo(32 / bits);
  // As `shiftOfField` has it.
  const lowest = field.modulo(2).times(16).plus(field.over(2).times(bits));
  const rise = k.bitcast(emitIndex(k, Index.of(32 - bits).minus(lowest)), 'u32');
  const word = codesAt(source, node, depth.over(32 / bits), column);
  const top =
    rise.lanes === 1
      ? k.shift('shiftLeft', word, rise)
      : k.perLane([word, rise], (x, by) => k.shift('shiftLeft', x, by));
  const integer = k.convert(k.shift('shiftRight', top, 32 - bits), 'f32');
  return k.mul(integer, scalesAt(source, node, depth.over(blockOf(node)), column));
}

/** Elements of the depth that share a scale. */
export function blockOf({ inputs: [, scales], outputs: [weights] }: NodeOf<'dequantise'>): number {
  return weights.shape[0] / scales.shape[1];
}

/** As i32. */
export function codesAt(
  source: Source,
  { inputs: [codes] }: NodeOf<'dequantise'>,
  word: Index,
  column: Index,
): Operand {
  return source.k.bitcast(source.at(codes, inPanel(word, column)), 'i32');
}

export function scalesAt(
  source: Source,
  { inputs: [, scales] }: NodeOf<'dequantise'>,
  block: Index,
  column: Index,
): Operand {
  return source.k.convert(source.at(scales, inPanel(block, column)), 'f32');
}

function inPanel(row: Index, column: Index): Position {
  return [column.over(quantisedPanel), row, column.modulo(quantisedPanel)];
}
