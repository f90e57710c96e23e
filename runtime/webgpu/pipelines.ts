import type { CompiledKernel } from '../../ir/program.ts';
import { outcomeOf, type Connection } from './connection.ts';

export type TexelFormat = 'r32uint' | 'rgba32uint';

/** An argument that a shader uses, by its position in the dispatch. */
export interface Binding {
  readonly argument: number;
  /** Present where the shader reads a copy of the buffer in a texture. */
  readonly texture?: { readonly format: TexelFormat; readonly texels: number };
}

export interface Pipeline {
  readonly handle: GPUComputePipeline;
  readonly layout: GPUBindGroupLayout;
  readonly bindings: readonly Binding[];
}

const maxCached = 1024;
/** `GPUShaderStage.COMPUTE`, which is not a global in Node. */
const computeStage = 4;
const declaration = /@binding\((\d+)\) var(?: \w+: texture_storage_2d<(\w+), read>; \/\/ (\d+))?/g;

/** Compiles shaders, and remembers the most recently used by their source. */
export class PipelineCache {
  private readonly connection: Connection;
  private readonly cached = new Map<string, Promise<Pipeline>>();

  constructor(connection: Connection) {
    this.connection = connection;
  }

  get({ code, name, writes }: Pick<CompiledKernel, 'code' | 'name' | 'writes'>): Promise<Pipeline> {
    if (typeof code !== 'string') throw new TypeError(`The kernel ${name} is not WGSL.`);
    let pipeline = this.cached.get(code);
    if (!pipeline) {
      pipeline = this.compile(code, name, writes);
      pipeline.catch(() => this.cached.delete(code));
    }
    this.cached.delete(code);
    this.cached.set(code, pipeline);
    if (this.cached.size > maxCached) this.cached.delete(this.cached.keys().next().value!);
    return pipeline;
  }

  clear(): void {
    this.cached.clear();
  }

  private async compile(
    code: string,
    label: string,
    writes: readonly boolean[],
  ): Promise<Pipeline> {
    const { device } = this.connection;
    const bindings = bindingsOf(code);
    const [pending, parsed] = this.connection.attempt(() => {
      const module = device.createShaderModule({ label, code });
      // An automatic layout includes the arrays' sizes, so each kernel would get a descriptor pool of its own.
      const entries = bindings.map((binding) => layoutEntry(binding, writes[binding.argument]));
      const group = device.createBindGroupLayout({ entries });
      const layout = device.createPipelineLayout({ bindGroupLayouts: [group] });
      return device.createComputePipelineAsync({ label, layout, compute: { module } });
    });
    await this.connection.confirm([parsed, outcomeOf(pending)]);
    const handle = await pending;
    return { handle, layout: handle.getBindGroupLayout(0), bindings };
  }
}

function layoutEntry({ argument, texture }: Binding, isWritten: boolean): GPUBindGroupLayoutEntry {
  const place = { binding: argument, visibility: computeStage };
  return texture
    ? { ...place, storageTexture: { access: 'read-only', format: texture.format } }
    : { ...place, buffer: { type: isWritten ? 'storage' : 'read-only-storage' } };
}

/** WebGPU has no reflection, so this reads the declarations that the renderer writes. */
function bindingsOf(code: string): Binding[] {
  return Array.from(code.matchAll(declaration), ([, argument, format, texels]) => ({
    argument: Number(argument),
    texture: format ? { format: format as TexelFormat, texels: Number(texels) } : undefined,
  }));
}
