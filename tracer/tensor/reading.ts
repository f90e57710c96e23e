import { collectIfDue } from '../../device/garbage.ts';
import { giveWay } from '../../device/turns.ts';
import { describe } from '../../ir/describe.ts';
import { dtypeTable, type HostArray } from '../../ir/dtypes.ts';
import { ShapeError, TraceError } from '../../ir/errors.ts';
import { decode } from '../../ir/storage.ts';
import { formatType, type Shape, sizeOf } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { locate } from '../errors.ts';
import { currentTrace } from '../tracing/context.ts';

/** What `array()` gives: a bare element for a scalar, and one level of arrays for each axis. */
export type NestedArray = number | boolean | NestedArray[];

/** What `array(rank)` gives: `number` for 0, `number[]` for 1, and so on. */
export type NumberArray<Rank extends number, Depth extends unknown[] = []> = number extends Rank
  ? NestedArray
  : Rank extends Depth['length']
    ? number
    : NumberArray<Rank, [...Depth, unknown]>[];

/**
 * The elements as of this call. While tracing, a mistake is thrown rather than rejected, since the
 * traced function cannot await it.
 */
export function readData(cell: Cell, into?: HostArray): Promise<HostArray> {
  const [{ host }, size] = [dtypeTable[cell.dtype], sizeOf(cell.shape)];
  if (into !== undefined && !(into?.[Symbol.toStringTag] === host.name && into.length === size)) {
    const given = ArrayBuffer.isView(into)
      ? `${into.constructor.name}(${into.length})`
      : describe(into);
    return refuse(
      `data: for ${formatType(cell)}, into must be ${host.name}(${size}), not ${given}. Take a subarray of a longer one.`,
    );
  }
  const trace = currentTrace();
  if (trace?.hasAssigned(cell) && cell.concrete) {
    const reason = 'was assigned in the trace that is open, so it has no value yet';
    throw locate(new TraceError(`This ${formatType(cell)} tensor ${reason}. Read it afterwards.`));
  }
  if (trace) void cell.variable;
  return read(cell, into);
}

async function read(cell: Cell, into?: HostArray): Promise<HostArray> {
  const { storage } = cell.variable;
  const isDirect = into && !dtypeTable[cell.dtype].packing;
  if (isDirect)
    await storage.copyInto(new Uint8Array(into.buffer, into.byteOffset, into.byteLength));
  const data = isDirect ? into : decode(await storage.copyOut(), cell, into);
  const pause = collectIfDue() ?? giveWay();
  if (pause) await pause;
  return data;
}

export function readArray(cell: Cell, rank?: number): Promise<NestedArray> {
  if (rank !== undefined && rank !== cell.shape.length) {
    return refuse(
      `array: ${formatType(cell)} has ${cell.shape.length} axes, not ${describe(rank)}.`,
    );
  }
  const asBooleans = cell.dtype === 'bool' && rank === undefined;
  return readData(cell).then((data) =>
    nested(cell.shape, (i) => (asBooleans ? data[i] !== 0 : data[i])),
  );
}

export function nested(shape: Shape, at: (index: number) => NestedArray, offset = 0): NestedArray {
  if (shape.length === 0) return at(offset);
  const [length, ...inner] = shape;
  const stride = sizeOf(inner);
  return Array.from({ length }, (_, i) => nested(inner, at, offset + i * stride));
}

export function readItem(cell: Cell): Promise<number> {
  if (sizeOf(cell.shape) === 1) return readData(cell).then(([value]) => value);
  return refuse(`item: ${formatType(cell)} is not a single number. Use data() or array().`);
}

function refuse(problem: string): Promise<never> {
  const error = locate(new ShapeError(problem));
  if (currentTrace()) throw error;
  return Promise.reject(error);
}

/** The error for using a tensor where JavaScript wants a number. */
export function notANumber(cell: Cell): Error {
  // A traced value has an explanation of its own.
  void cell.variable;
  return new TypeError(
    `A ${formatType(cell)} tensor is not a JavaScript number. For arithmetic use its methods, ` +
      'such as add and gt; for its value, `await tensor.item()`.',
  );
}
