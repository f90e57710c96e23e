// What an op outside `trace` finds ready. A page gets `at-hand-in-pages.ts` in place of this file.
import { environmentVariable } from '../runtime/platform.ts';
import type { Engine } from './engine.ts';
import { referenceEngine } from './reference.ts';

export { optimisingCompiler as wasmCompiler } from '../compiler/optimising.ts';

export function engineInPlaceOfWasm(): Engine | undefined {
  return environmentVariable('TRACEFUSE_DEVICE') === 'reference' ? referenceEngine() : undefined;
}
