import type { Copy, Dispatch, Location, Program, Step } from '../../ir/program.ts';
import type { Block } from './buffers.ts';
import type { Pipeline } from './pipelines.ts';
import { copyToTexture, type Scratch, type ScratchTextures } from './textures.ts';

/** A block from an offset on. */
export interface Span {
  readonly block: Block;
  readonly offset: number;
}

/** The memory behind each location, during one run. */
export type Locate = (location: Location) => Span;

/** The workgroups along one axis that every adapter allows. */
const maxGridSide = 65535;
/** Inputs and outputs cycle through a few pooled buffers, and so do a dispatch's bind groups. */
const maxGroupsPerDispatch = 8;

/** A program's copies and dispatches in the order that they run. */
export function* unrolled(steps: readonly Step[]): Generator<Copy | Dispatch> {
  for (const step of steps) {
    if (step.kind === 'branch') throw new Error('A WebGPU program cannot branch.');
    if (step.kind !== 'repeat') yield step;
    else for (let turn = 0; turn < step.count; turn++) yield* unrolled(step.steps);
  }
}

/** Turns a program's steps into WebGPU commands. */
export class Recorder {
  private readonly device: GPUDevice;
  private readonly program: Program;
  private readonly pipelines: readonly Pipeline[];
  private readonly textures: ScratchTextures;
  private readonly groups = new Map<Dispatch, Map<string, GPUBindGroup>>();

  constructor(
    device: GPUDevice,
    program: Program,
    pipelines: readonly Pipeline[],
    textures: ScratchTextures,
  ) {
    this.device = device;
    this.program = program;
    this.pipelines = pipelines;
    this.textures = textures;
  }

  /** Makes the scratch textures large enough, so that none is replaced while commands use it. */
  reserveTextures(): Scratch[] {
    return this.pipelines
      .flatMap(({ bindings }) => this.textures.reserve(bindings))
      .filter((scratch) => scratch !== undefined);
  }

  record(encoder: GPUCommandEncoder, steps: Iterable<Copy | Dispatch>, locate: Locate): void {
    let pass: GPUComputePassEncoder | undefined;
    const outsidePass = (): GPUCommandEncoder => {
      pass?.end();
      pass = undefined;
      return encoder;
    };
    for (const step of steps) {
      if (step.kind === 'copy') {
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
      const { tasks, workgroupSize } = this.program.kernels[step.kernel];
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
      const groups = Math.ceil(tasks / workgroupSize);
      const rows = Math.ceil(groups / maxGridSide);
      pass.dispatchWorkgroups(Math.ceil(groups / rows), rows);
    }
    outsidePass();
  }

  /** After a failure, when any of them may be invalid. */
  forgetBindGroups(): void {
    this.groups.clear();
  }

  private bindGroup(
    step: Dispatch,
    spans: readonly Span[],
    scratches: readonly (Scratch | undefined)[],
  ): GPUBindGroup {
    const known = this.groups.get(step) ?? new Map<string, GPUBindGroup>();
    const key = spans.map(({ block }, at) => (scratches[at] ?? block).id).join();
    let group = known.get(key);
    if (group) return group;

    const { layout, bindings } = this.pipelines[step.kernel];
    const entries = spans.map(({ block, offset }, at) => ({
      binding: bindings[at].argument,
      resource: scratches[at]?.view ?? { buffer: block.buffer, offset, size: block.size - offset },
    }));
    group = this.device.createBindGroup({ layout, entries });
    if (known.size === maxGroupsPerDispatch) known.delete(known.keys().next().value!);
    this.groups.set(step, known.set(key, group));
    return group;
  }
}
