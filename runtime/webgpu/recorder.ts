import type { Command } from './submissions.ts';
import type { Dispatch, FixedProgram, Location } from '../../ir/program.ts';
import type { Block } from './buffers.ts';
import type { Pipeline } from './pipelines.ts';
import { copyToTexture, type Scratch, type ScratchTextures } from './textures.ts';

/** A block from an offset on, as far as one binding reaches. */
export interface Span {
  readonly block: Block;
  readonly offset: number;
  readonly size: number;
}

/** The memory behind each location, during one run. */
export type Locate = (location: Location) => Span;

/** The workgroups along one axis that every adapter allows. */
const maxGridSide = 65535;
/** Inputs and outputs cycle through a few pooled buffers, and so do a dispatch's bind groups. */
const maxGroupsPerDispatch = 8;

/** Turns a program's steps into WebGPU commands. */
export class Recorder {
  private readonly device: GPUDevice;

  private readonly pipelines: readonly Pipeline[];
  private readonly textures: ScratchTextures;
  private groups = new WeakMap<Dispatch<number>, Map<string, GPUBindGroup>>();

  constructor(device: GPUDevice, pipelines: readonly Pipeline[], textures: ScratchTextures) {
    this.device = device;

    this.pipelines = pipelines;
    this.textures = textures;
  }

  /** Makes the scratch textures large enough, so that none is replaced while commands use it. */
  reserveTextures(): Scratch[] {
    return this.pipelines
      .flatMap(({ bindings }) => this.textures.reserve(bindings))
      .filter((scratch) => scratch !== undefined);
  }

  record(
    encoder: GPUCommandEncoder,
    { kernels }: FixedProgram,
    commands: readonly Command[],
    locate: Locate,
  ): void {
    let pass: GPUComputePassEncoder | undefined;
    const outsidePass = (): GPUCommandEncoder => {
      pass?.end();
      pass = undefined;
      return encoder;
    };
    for (const { step, part } of commands) {
      if (step.kind === 'copy') {
        if (step.bytes === 0) continue;
        const [from, to] = [locate(step.from), locate(step.to)];
        outsidePass().copyBufferToBuffer(
          from.block.buffer,
          from.offset,
          to.block.buffer,
          to.offset,
          step.bytes,
        );
        continue;
      }
      const { tasks, workgroupSize } = kernels[step.kernel];
      const { handle, bindings } = this.pipelines[step.kernel];
      if (tasks === 0 || bindings.length === 0) continue;
      const spans = bindings.map(({ argument }) => locate(step.args[argument]));
      const scratches = this.textures.reserve(bindings);
      for (const [at, { texture }] of bindings.entries()) {
        if (!texture) continue;
        const { block, offset } = spans[at];
        copyToTexture(outsidePass(), block.buffer, offset, scratches[at]!.texture, texture);
      }
      pass ??= encoder.beginComputePass();
      pass.setPipeline(handle);
      pass.setBindGroup(0, this.bindGroup(step, spans, scratches));
      const groups = Math.ceil(tasks / workgroupSize / (part?.count ?? 1));
      const rows = Math.ceil(groups / maxGridSide);
      pass.dispatchWorkgroups(Math.ceil(groups / rows), rows, 1 + (part?.index ?? 0));
    }
    outsidePass();
  }

  /** After a failure, when any of them may be invalid. */
  forgetBindGroups(): void {
    this.groups = new WeakMap();
  }

  private bindGroup(
    step: Dispatch<number>,
    spans: readonly Span[],
    scratches: readonly (Scratch | undefined)[],
  ): GPUBindGroup {
    const known = this.groups.get(step) ?? new Map<string, GPUBindGroup>();
    const key = spans
      .map(({ block, offset }, at) => scratches[at]?.id ?? `${block.id}+${offset}`)
      .join();
    let group = known.get(key);
    if (group) return group;

    const { layout, bindings } = this.pipelines[step.kernel];
    const entries = spans.map(({ block, offset, size }, at) => ({
      binding: bindings[at].argument,
      resource: scratches[at]?.view ?? { buffer: block.buffer, offset, size },
    }));
    group = this.device.createBindGroup({ layout, entries });
    if (known.size === maxGroupsPerDispatch) known.delete(known.keys().next().value!);
    this.groups.set(step, known.set(key, group));
    return group;
  }
}
