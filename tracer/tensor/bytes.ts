// Tensors as a device holds them, for loaders and files. Nothing here converts or copies a whole one.
import { abandon, sweepIfDue } from '../../device/garbage.ts';
import { piecesOf, type Source } from '../../device/sources.ts';
import { Storage } from '../../device/storage.ts';
import { Variable } from '../../device/variable.ts';
import { inWholeWords, paddedBytes } from '../../ir/storage.ts';
import { bytesOf, type TensorType } from '../../ir/types.ts';
import { Cell } from '../cell.ts';
import { isTracing } from '../tracing/context.ts';
import { Tensor } from './tensor.ts';

/** Takes over `bytes`, which must start their buffer. Nothing may write to them afterwards. */
export function adoptBytes(type: TensorType, bytes: Uint8Array): Tensor {
  return new Tensor(new Cell(new Variable(type, Storage.of(inWholeWords(bytes)))));
}

/** A tensor that reads `source` when it must, until `readSources` has. */
export function fromSource(type: TensorType, source: Source): Tensor {
  return new Tensor(new Cell(new Variable(type, Storage.from(source))));
}

/** Gives `use` a tensor that reads `source` when it must. Once this resolves, nothing needs the source. */
export async function withSource<T>(
  type: TensorType,
  source: Source,
  use: (tensor: Tensor) => T,
): Promise<Awaited<T>> {
  const tensor = fromSource(type, source);
  const { storage } = tensor.cell.variable;
  try {
    return await use(tensor);
  } finally {
    await storage.readSource();
  }
}

/** Reads one after another, each straight to the device of a tensor that it was assigned to. */
export async function readSources(tensors: Iterable<Tensor>): Promise<void> {
  const storages = [...tensors].flatMap(({ cell }) => cell.concrete?.storage ?? []);
  const unread = storages.filter(({ source }) => source && source.value === undefined);
  // The old values may be held by nothing but garbage, such as what they were loaded from.
  for (const { source } of unread) abandon(source!.bytes);
  for (const storage of unread) {
    await sweepIfDue();
    await storage.readSource();
  }
}

/** The number that a tensor holds throughout, if it has not changed since it was made so. */
export function fillOf({ cell }: Tensor): number | undefined {
  return cell.variable.fill;
}

/** What writes a tensor's bytes straight into an array, if it has not been made yet and can. */
export function fillerOf({ cell }: Tensor): ((target: Uint8Array) => void) | undefined {
  const variable = isTracing() ? undefined : cell.concrete;
  if (!variable || variable.deferred || variable.storage.isPending) return undefined;
  return variable.storage.source?.fill;
}

/** The bytes, a piece at a time and without padding. The tensor must not change meanwhile. */
export async function* bytesIn({ cell }: Tensor, pieceBytes?: number): AsyncGenerator<Uint8Array> {
  for (const { offset, bytes } of piecesOf(bytesOf(cell), pieceBytes)) {
    const piece = await cell.variable.storage.copyOut({ offset, bytes: paddedBytes(bytes) });
    yield piece.subarray(0, bytes);
  }
}

/** The chosen rows, copied on the host where it can see the tensor. Indices must be in range. */
export function copyRows({ cell }: Tensor, indices: Int32Array): Tensor | undefined {
  if (isTracing()) return undefined;
  const { dtype, variable } = cell;
  const type = { dtype, shape: cell.shape.with(0, indices.length) };
  if (variable.fill !== undefined) return new Tensor(Cell.filled(type, variable.fill));
  const source = variable.storage.view();
  if (!source) return undefined;
  const width = bytesOf({ dtype, shape: cell.shape.slice(1) });
  const rows = new Uint8Array(paddedBytes(bytesOf(type)));
  for (let row = 0; row < indices.length; row++) {
    const [from, to] = [indices[row] * width, row * width];
    if (width > 32) rows.set(source.subarray(from, from + width), to);
    else for (let at = 0; at < width; at++) rows[to + at] = source[from + at];
  }
  return adoptBytes(type, rows);
}
