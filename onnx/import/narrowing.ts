import { quote } from '../../formats/io/errors.ts';
import { dtypeTable } from '../../ir/dtypes.ts';
import { typeCodes } from '../element-types.ts';
import { OnnxError } from '../errors.ts';
import {
  describeNode,
  type Description,
  nodesWithin,
  numberIn,
  type OnnxNode,
  type Stored,
  valueInputs,
} from './description.ts';

/** These hand their operands' elements on unchanged. */
const moving = new Set([
  'Cast',
  'Concat',
  'Expand',
  'Gather',
  'Identity',
  'Reshape',
  'Squeeze',
  'Unsqueeze',
]);
const comparing = /^(Equal|(Greater|Less)(OrEqual)?)$/;

/** A value that was saturated. */
interface Overflow {
  readonly cause: string;
  /** At which end of i32, if at one alone and it is still an integer. */
  readonly end?: 'high' | 'low' | 'both';
}

function overflowOf(name: string, { overflow, data }: Stored): Overflow {
  const [low, high] = dtypeTable.i32.limits.map((limit) => data.includes(limit));
  return {
    cause: `${name} holds ${overflow}`,
    end: low && high ? 'both' : low ? 'low' : high ? 'high' : undefined,
  };
}

/** What becomes of a saturated value in input `i`. It is `lost` where the result is the same without it. */
function fateOf(
  node: OnnxNode,
  i: number,
  { end }: Overflow,
  isAlone: boolean,
): 'lost' | 'kept' | 'wrong' {
  const { op } = node;
  if (op === 'Slice' && i > 0) return 'lost';
  if ((moving.has(op) && i === 0) || op === 'Concat' || (op === 'Where' && i > 0)) return 'kept';
  if (end === undefined) return 'wrong';
  if ((op === 'Loop' && i === 0) || (op === 'tracefuse.PaddedNonMaxSuppression' && i === 2))
    return 'lost';
  if (comparing.test(op)) return isAlone ? 'lost' : 'wrong';
  const harmless =
    op === 'Min' || (op === 'Clip' && i === 2)
      ? 'high'
      : op === 'Max' || (op === 'Clip' && i === 1)
        ? 'low'
        : undefined;
  if (!harmless) return op === 'Clip' ? 'kept' : 'wrong';
  return end === harmless && (isAlone || op === 'Clip') ? 'lost' : 'kept';
}

/** Exporters write the greatest int64 for "no limit". It may be saturated wherever that changes no result. */
export function checkIntegers({ graph, initialisers, constants }: Description): void {
  const overflows = new Map<string, Overflow>();
  for (const [name, stored] of [...initialisers, ...constants]) {
    if (stored.overflow !== undefined) overflows.set(name, overflowOf(quote(name), stored));
  }
  const refuse = ({ cause }: Overflow, use: string): never => {
    throw new OnnxError(
      `${cause}, which ${use}. i64 values are narrowed to i32, and this one does not fit.`,
    );
  };
  const checkReturned = (outputs: readonly string[]): void => {
    for (const name of outputs)
      if (overflows.has(name)) refuse(overflows.get(name)!, 'a graph returns');
  };
  for (const node of nodesWithin(graph)) {
    const [result] = node.outputs;
    for (const held of node.attributes.values()) {
      if (held.kind === 'graph') checkReturned(held.value.outputs);
      if (held.kind === 'tensor' && held.value.overflow !== undefined)
        overflows.set(result, overflowOf(describeNode(node), held.value));
    }
    const found = valueInputs(node).map((name) => overflows.get(name));
    for (const [i, overflow] of found.entries()) {
      const fate = overflow && fateOf(node, i, overflow, found.filter(Boolean).length === 1);
      if (fate === 'wrong') refuse(overflow!, `${describeNode(node)} reads`);
      if (fate !== 'kept') continue;
      const { cause, end } = overflow!;
      const isConverted = node.op === 'Cast' && numberIn(node, 'to') !== typeCodes.i64;
      const other = overflows.has(result) ? overflows.get(result)!.end : end;
      overflows.set(result, {
        cause,
        end: isConverted ? undefined : other === end ? end : other && end && 'both',
      });
    }
  }
  checkReturned(graph.outputs);
}
