import { fixProgram, noLengths } from '../../ir/fixed-program.ts';
import type { Program } from '../../ir/program.ts';
import { type GpuSpec, storageTextures } from '../../ir/target-spec.ts';
import { bytesOf } from '../../ir/types.ts';
import type { Backend, ByteRange, DeviceBuffer, Executable, MemoryUse } from '../backend.ts';
import { type AdapterChoice, type AdapterSummary, findAdapter, summarise } from './adapters.ts';
import { BufferPool } from './buffers.ts';
import { Connection } from './connection.ts';
import { WebGpuExecutable } from './executable.ts';
import { PipelineCache } from './pipelines.ts';
import { Recorder } from './recorder.ts';
import { Slabs } from './slabs.ts';
import { ScratchTextures } from './textures.ts';
import { copyBetween, download, upload } from './transfers.ts';

export interface WebGpuOptions extends AdapterChoice {
  /** A device to use in place of a new one. It is never destroyed. */
  readonly device?: GPUDevice;
  /** Replaces what the adapter says of itself, to try other schedules or lower limits. */
  readonly target?: Partial<GpuSpec>;
}

/** A new device has WebGPU's defaults, unless it asks for what the adapter has. */
const wantedLimits = [
  'maxBufferSize',
  'maxStorageBufferBindingSize',
  'maxStorageBuffersPerShaderStage',
  'maxComputeInvocationsPerWorkgroup',
  'maxComputeWorkgroupSizeX',
  'maxComputeWorkgroupStorageSize',
] as const;

const wantedFeatures: GPUFeatureName[] = ['subgroups', 'shader-f16'];

export async function createWebGpuBackend(options: WebGpuOptions = {}): Promise<WebGpuBackend> {
  if (options.device !== undefined) {
    const { device } = options;
    if (typeof device?.createComputePipeline !== 'function') {
      throw new TypeError('`device` must be a GPUDevice, as `adapter.requestDevice()` gives.');
    }
    const summary = summarise(device.adapterInfo);
    const target = targetOf(device, summary, globalThis.navigator?.gpu);
    return new WebGpuBackend(device, summary.description, { ...target, ...options.target }, false);
  }
  const found = await findAdapter(options);
  const limits = wantedLimits.map((name) => [name, found.adapter.limits[name]]);
  const device = await found.adapter.requestDevice({
    requiredLimits: Object.fromEntries(limits),
    requiredFeatures: wantedFeatures.filter((name) => found.adapter.features.has(name)),
  });
  const target = targetOf(device, found, found.gpu);
  return new WebGpuBackend(device, found.description, { ...target, ...options.target }, true);
}

function targetOf(device: GPUDevice, { hardware }: AdapterSummary, gpu?: GPU): GpuSpec {
  const { limits, features, adapterInfo: info } = device;
  const hasFixedSubgroups =
    features.has('subgroups') && info?.subgroupMinSize === info?.subgroupMaxSize;
  return {
    language: 'wgsl',
    hardware,
    maxBindings: limits.maxStorageBuffersPerShaderStage,
    maxBindingBytes: Math.min(limits.maxStorageBufferBindingSize, limits.maxBufferSize),
    maxWorkgroupSize: Math.min(
      limits.maxComputeInvocationsPerWorkgroup,
      limits.maxComputeWorkgroupSizeX,
    ),
    maxWorkgroupBytes: limits.maxComputeWorkgroupStorageSize,
    ...(hasFixedSubgroups && { subgroupSize: info?.subgroupMinSize }),
    features: [
      ...(features.has('shader-f16') ? ['shader-f16'] : []),
      ...(!hardware && gpu?.wgslLanguageFeatures?.has(storageTextures) ? [storageTextures] : []),
    ],
  };
}

/** Shuffles across a smaller subgroup than they expect would give wrong sums, and no error. */
function checkSubgroups({ target, kernels }: Program, offered: GpuSpec): void {
  const wanted = target.language === 'wgsl' ? target.subgroupSize : undefined;
  if (wanted === offered.subgroupSize) return;
  if (kernels.some(({ code }) => String(code).startsWith('enable subgroups'))) {
    throw new Error(
      `The program needs subgroups of ${wanted}, which this GPU lacks. ` +
        'Compile it here, or serialize it with { portable: true }.',
    );
  }
}

export class WebGpuBackend implements Backend {
  readonly kind = 'webgpu';
  readonly device: GPUDevice;
  readonly description: string;
  readonly target: GpuSpec;
  private readonly ownsDevice: boolean;
  private readonly connection: Connection;
  private readonly pool: BufferPool;
  private readonly textures: ScratchTextures;
  private readonly pipelines: PipelineCache;
  private readonly slabs: Slabs;

  constructor(device: GPUDevice, description: string, target: GpuSpec, ownsDevice: boolean) {
    this.device = device;
    this.description = description;
    this.target = target;
    this.ownsDevice = ownsDevice;
    this.connection = new Connection(device);
    this.pool = new BufferPool(this.connection, target.maxBindingBytes);
    this.textures = new ScratchTextures(this.connection, this.pool);
    this.pipelines = new PipelineCache(this.connection);
    this.slabs = new Slabs(this.connection, this.pool, this.pipelines);
  }

  /** Whether the device was lost or disposed. */
  get isLost(): boolean {
    return this.connection.hasEnded;
  }

  allocate(bytes: number): DeviceBuffer {
    return this.pool.allocate(bytes);
  }

  /** The first `bytes` of the user's own buffer, with no copy. Freeing it leaves that alone. */
  wrap(buffer: GPUBuffer, bytes: number): DeviceBuffer {
    return this.pool.wrap(buffer, bytes);
  }

  /** The GPUBuffer that holds the contents until `buffer` is freed. */
  async unwrap(buffer: DeviceBuffer): Promise<GPUBuffer> {
    const allocation = this.pool.resolve(buffer);
    await this.slabs.evict([allocation]);
    allocation.isPinned = true;
    return allocation.block.buffer;
  }

  free(buffer: DeviceBuffer): void {
    this.pool.free(buffer);
  }

  write(buffer: DeviceBuffer, data: Uint8Array, offset?: number): void {
    upload(this.connection, this.pool.resolve(buffer), data, offset);
  }

  async read(buffer: DeviceBuffer, range?: ByteRange): Promise<Uint8Array> {
    return download(this.connection, this.pool.resolve(buffer), range);
  }

  copy(from: DeviceBuffer, to: DeviceBuffer): void {
    copyBetween(this.connection, this.pool.resolve(from), this.pool.resolve(to));
  }

  async load(program: Program): Promise<Executable> {
    checkSubgroups(program, this.target);
    // Otherwise a driver would refuse the shader first, in its own words.
    if (!program.named) {
      const { arenas, outputs } = fixProgram(program, noLengths);
      for (const bytes of [...arenas, ...outputs.map(bytesOf)]) this.pool.checkBinding(bytes);
    }
    const pipelines = await Promise.all(
      program.kernels.map((kernel) => this.pipelines.get(kernel)),
    );
    const recorder = new Recorder(this.device, pipelines, this.textures);
    return new WebGpuExecutable(this.connection, this.pool, this.slabs, program, recorder);
  }

  memory(): MemoryUse {
    return this.pool.memory();
  }

  async trim(): Promise<void> {
    if (!this.isLost) await this.slabs.evict(this.pool.takeStragglers());
    this.textures.trim();
    this.pool.trim();
  }

  dispose(): void {
    this.connection.end();
    this.pipelines.clear();
    this.textures.trim();
    this.pool.dispose();
    if (this.ownsDevice) this.device.destroy();
  }
}
