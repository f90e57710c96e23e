import type { BufferPool } from './buffers.ts';
import type { Connection, Outcome } from './connection.ts';
import type { Binding, TexelFormat } from './pipelines.ts';

export interface Scratch {
  /** Never used twice, so that it can key bind groups. */
  readonly id: number;
  readonly texture: GPUTexture;
  readonly view: GPUTextureView;
  readonly rows: number;
  readonly bytes: number;
  readonly created: Outcome;
}

/** Shaders find texel `i` at (i mod 4096, i div 4096). */
const rowLength = 4096;
const texelBytes: Record<TexelFormat, number> = { r32uint: 4, rgba32uint: 16 };
/** COPY_DST and STORAGE_BINDING. */
const textureUsage = 0x2 | 0x8;

/**
 * Textures that hold copies of a dispatch's most read arguments, as software drivers read them
 * much faster than buffers. Every dispatch shares the same few.
 */
export class ScratchTextures {
  private readonly connection: Connection;
  private readonly pool: BufferPool;
  private readonly slots = new Map<string, Scratch>();
  private made = 0;

  constructor(connection: Connection, pool: BufferPool) {
    this.connection = connection;
    this.pool = pool;
  }

  /** A large enough texture for each binding that wants one. It may replace smaller ones. */
  reserve(bindings: readonly Binding[]): (Scratch | undefined)[] {
    const taken: Record<TexelFormat, number> = { r32uint: 0, rgba32uint: 0 };
    return bindings.map(({ texture }) => {
      if (!texture) return undefined;
      const slot = `${texture.format} ${taken[texture.format]++}`;
      const rows = Math.ceil(texture.texels / rowLength);
      const present = this.slots.get(slot);
      return present && present.rows >= rows ? present : this.replace(slot, texture.format, rows);
    });
  }

  trim(): void {
    for (const slot of this.slots.keys()) this.drop(slot);
  }

  private replace(slot: string, format: TexelFormat, rows: number): Scratch {
    this.drop(slot);
    const [[texture, view], created] = this.connection.attempt(() => {
      const descriptor = { size: [rowLength, rows], format, usage: textureUsage };
      const made = this.connection.device.createTexture(descriptor);
      return [made, made.createView()] as const;
    });
    const bytes = rows * rowLength * texelBytes[format];
    const scratch = { id: this.made++, texture, view, rows, bytes, created };
    this.slots.set(slot, scratch);
    this.pool.count(bytes);
    void created.then((error) => error && this.drop(slot));
    return scratch;
  }

  private drop(slot: string): void {
    const scratch = this.slots.get(slot);
    if (!scratch) return;
    scratch.texture.destroy();
    this.pool.count(-scratch.bytes);
    this.slots.delete(slot);
  }
}

export function copyToTexture(
  encoder: GPUCommandEncoder,
  buffer: GPUBuffer,
  offset: number,
  texture: GPUTexture,
  { format, texels }: NonNullable<Binding['texture']>,
): void {
  const bytesPerRow = rowLength * texelBytes[format];
  const [rows, rest] = [Math.floor(texels / rowLength), texels % rowLength];
  if (rows > 0) {
    encoder.copyBufferToTexture({ buffer, offset, bytesPerRow }, { texture }, [rowLength, rows]);
  }
  if (rest > 0) {
    const source = { buffer, offset: offset + rows * bytesPerRow, bytesPerRow };
    encoder.copyBufferToTexture(source, { texture, origin: [0, rows] }, [rest, 1]);
  }
}
