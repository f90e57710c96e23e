import { withChecks } from '../../compiler/checks.ts';
import { Compiler, finish } from '../../compiler/compiler.ts';
import type { HostArray } from '../../ir/dtypes.ts';
import type { Program } from '../../ir/program.ts';
import { encode } from '../../ir/storage.ts';
import type { GpuSpec, TargetSpec } from '../../ir/target-spec.ts';
import { nativeTarget } from '../../runtime/native/target.ts';
import { seal } from '../../runtime/stored/seal.ts';
import type { Structure } from '../../runtime/stored/structure.ts';
import { withoutFolders } from '../errors.ts';
import { checkOptions } from '../ops/arguments.ts';
import type { Variant } from './dispatcher.ts';

/** Options of a compiled function's `serialize`. */
export interface SerializeOptions {
  /**
   * Compiles again for most devices of this kind, instead of for this one: Wasm without relaxed
   * SIMD, AVX2 in place of AVX-512, or a hardware GPU with WebGPU's lowest limits.
   */
  readonly portable?: boolean;
}

/** The defaults of WebGPU's compatibility mode. */
const leastGpu: GpuSpec = {
  language: 'wgsl',
  hardware: true,
  maxBindings: 8,
  maxBindingBytes: 128 * 2 ** 20,
  maxWorkgroupSize: 128,
  maxWorkgroupBytes: 16 * 2 ** 10,
  features: [],
};

/** `values` are those of the tensors that the function closes over. */
export async function serialize(
  variant: Variant<unknown>,
  values: readonly HostArray[],
  result: Structure,
  options: SerializeOptions,
): Promise<Uint8Array> {
  checkOptions('serialize', options, ['portable']);
  const { trace, routine, graph, demands } = variant;
  const built = routine.build.program;
  if (!built) throw refusal("the 'reference' device has no code. Compile for another");
  checkSelfContained(variant);
  checkResult(result);

  const state = trace.captured.map(({ dtype }, at) => encode(values[at], dtype));
  const checked = withChecks(graph, false);
  let program: Program = options.portable
    ? finish((await Compiler.for(portable(built.target))).compile(checked?.graph ?? graph)).program
    : built;
  if (program.target.language === 'c') {
    program = await (await import('../../runtime/native/libraries.ts')).withBinary(program);
  }
  return seal({
    program,
    parameters: trace.parameters,
    result,
    state,
    ...(checked && { faults: checked.faults }),
    ...(demands && {
      demands: {
        ...demands,
        conditions: demands.conditions.map(({ margin, fault }) => ({
          margin,
          fault: withoutFolders(fault),
        })),
      },
    }),
  });
}

function portable(target: TargetSpec): TargetSpec {
  if (target.language === 'wgsl') return leastGpu;
  if (target.language === 'wasm') return { ...target, fusedMultiplyAdd: false, features: [] };
  return nativeTarget(
    target.features.filter((feature) => !feature.startsWith('avx512')),
    target.threads,
  );
}

function checkSelfContained({ trace }: Variant<unknown>): void {
  if (trace.checksFinite) throw refusal('the model is in debugMode. Compile it without');
  const assigned = trace.graph.aliases.find(({ input }) => input < trace.inputPaths.length);
  if (!assigned) return;
  throw refusal(
    `the function assigns to argument ${trace.inputPaths[assigned.input]}, which a loaded program ` +
      'cannot write back. Return the new value, or close over that tensor',
  );
}

function checkResult(structure: Structure): void {
  if (isStorable(structure)) return;
  throw refusal(
    'the result holds a function or another object that cannot be stored. Return only tensors, ' +
      'numbers and strings, in arrays, objects and Maps',
  );
}

function isStorable(structure: Structure): boolean {
  if ('entries' in structure) return structure.entries.every(([, child]) => isStorable(child));
  return structure.kind !== 'opaque';
}

function refusal(reason: string): Error {
  return new Error(`serialize: ${reason}.`);
}
