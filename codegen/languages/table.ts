import type { Target } from '../../ir/target.ts';
import type { Language } from './language.ts';
import { wasm } from './wasm.ts';

/** A page fetches only the languages that it uses. Eager ops cannot wait, so Wasm is always here. */
export const languages: Record<Target['language'], () => Promise<Language>> = {
  wasm: async () => wasm,
  c: async () => (await import('./c.ts')).c,
  wgsl: async () => (await import('./wgsl.ts')).wgsl,
};
