// Keeps the optimising compiler and the interpreter out of a page's first script.
import type { Engine } from './engine.ts';

export { baselineCompiler as wasmCompiler } from '../compiler/baseline.ts';

export function engineInPlaceOfWasm(): Engine | undefined {
  return undefined;
}
