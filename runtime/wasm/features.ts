import { isNode, nodeBuiltin } from '../platform.ts';

/** A module of one function, which applies a vector instruction to three zero vectors. */
function validates(...opcode: number[]): boolean {
  const preamble = [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
  const declarations = [1, 5, 1, 0x60, 0, 1, 0x7b, 3, 2, 1, 0];
  const body = [1, 1, 0x7b, 0x20, 0, 0x20, 0, 0x20, 0, 0xfd, ...opcode, 0x0b];
  const code = [10, body.length + 2, 1, body.length, ...body];
  return WebAssembly.validate(Uint8Array.of(...preamble, ...declarations, ...code));
}

const bitselect = [0x52];
const relaxedMultiplyAdd = [0x85, 0x02];

/** The optional features that this engine has. Throws if it cannot run kernels at all. */
export function engineFeatures(): string[] {
  if (typeof WebAssembly === 'undefined' || !validates(...bitselect)) {
    throw new Error("The 'wasm' device needs WebAssembly with SIMD, which this engine lacks.");
  }
  if (!validates(...relaxedMultiplyAdd)) unlockRelaxedSimd();
  return validates(...relaxedMultiplyAdd) ? ['relaxed-simd'] : [];
}

/** Node 20's V8 has it behind a flag, one version before it shipped. It is tested only on x64. */
function unlockRelaxedSimd(): void {
  if (isNode && process.arch === 'x64' && process.versions.v8.startsWith('11.3.')) {
    nodeBuiltin('v8').setFlagsFromString('--experimental-wasm-relaxed-simd');
  }
}

/** Browsers let workers share memory only on pages that are cross-origin isolated. */
export function canShareMemory(): boolean {
  return isNode || (globalThis.crossOriginIsolated === true && typeof Worker !== 'undefined');
}
