import type { ByteRange } from '../backend.ts';
import { usage, type Allocation } from './buffers.ts';
import { firstError, outcomeOf, type Connection } from './connection.ts';
import type { PipelineCache } from './pipelines.ts';

export interface Stretch extends ByteRange {
  readonly buffer: GPUBuffer;
}

export type Move = readonly [from: Stretch, to: Stretch];

export function stretchOf({ block, offset, bytes }: Allocation): Stretch {
  return { buffer: block.buffer, offset, bytes };
}

export function upload(connection: Connection, to: Allocation, data: Uint8Array, offset = 0): void {
  assertFits(offset + data.length, to);
  // Deno aborts on an empty write.
  if (data.length === 0) return;
  const { buffer, created } = to.block;
  const [, written] = connection.attempt(() =>
    connection.device.queue.writeBuffer(buffer, to.offset + offset, inWholeWords(data)),
  );
  to.filled = firstError([offset > 0 ? to.filled : created, written]);
}

export function copyBetween(connection: Connection, from: Allocation, to: Allocation): void {
  assertFits(from.bytes, to);
  if (from === to) return;
  const copied = connection.submit((encoder) =>
    encoder.copyBufferToBuffer(
      from.block.buffer,
      from.offset,
      to.block.buffer,
      to.offset,
      from.bytes,
    ),
  );
  to.filled = firstError([from.filled, to.block.created, copied]);
}

const copier = {
  name: 'copy',
  writes: [false, true],
  code: `@group(0) @binding(0) var<storage, read> source: array<u32>;
@group(0) @binding(1) var<storage, read_write> copy: array<u32>;
@compute @workgroup_size(64) fn main(@builtin(global_invocation_id) id: vec3<u32>) {
  if (id.x < arrayLength(&copy)) { copy[id.x] = source[id.x]; }
}`,
};

/** Copies short stretches by a shader, as a user's buffer need not allow a copy command. */
export async function copyWords(
  connection: Connection,
  pipelines: PipelineCache,
  moves: readonly Move[],
): Promise<void> {
  const { handle, layout } = await pipelines.get(copier);
  const copied = connection.submit((encoder) => {
    const pass = encoder.beginComputePass();
    pass.setPipeline(handle);
    for (const move of moves) {
      const entries = move.map(({ buffer, offset, bytes }, binding) => ({
        binding,
        resource: { buffer, offset, size: bytes },
      }));
      pass.setBindGroup(0, connection.device.createBindGroup({ layout, entries }));
      pass.dispatchWorkgroups(Math.ceil(move[0].bytes / 4 / 64));
    }
    pass.end();
  });
  await connection.confirm([copied]);
}

/** The copy is queued before this returns, so later work cannot change the result. */
export async function download(
  connection: Connection,
  from: Allocation,
  { offset, bytes }: ByteRange = { offset: 0, bytes: from.bytes },
): Promise<Uint8Array> {
  const { block, filled } = from;
  const [staging, created] = connection.attempt(() =>
    connection.device.createBuffer({
      size: bytes || 4,
      usage: usage.mapRead | usage.copyDestination,
    }),
  );
  try {
    const copied = connection.submit((encoder) =>
      encoder.copyBufferToBuffer(block.buffer, from.offset + offset, staging, 0, bytes),
    );
    const [mapping, requested] = connection.attempt(() => staging.mapAsync(usage.mapRead));
    await connection.confirm([filled, created, copied, requested, outcomeOf(mapping)]);
    return new Uint8Array(staging.getMappedRange(), 0, bytes).slice();
  } finally {
    staging.destroy();
  }
}

function assertFits(bytes: number, to: Allocation): void {
  if (bytes > to.bytes) throw new RangeError(`${bytes} bytes do not fit a buffer of ${to.bytes}.`);
}

/** WebGPU writes whole words, and Dawn does not take shared memory. */
function inWholeWords(data: Uint8Array): Uint8Array<ArrayBuffer> {
  if (data.length % 4 === 0 && data.buffer instanceof ArrayBuffer) {
    return data as Uint8Array<ArrayBuffer>;
  }
  const padded = new Uint8Array(Math.ceil(data.length / 4) * 4);
  padded.set(data);
  return padded;
}
