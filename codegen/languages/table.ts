import type { Target } from '../../ir/target.ts';
import type { Language } from './language.ts';

/** A page fetches only the languages that it uses. */
export const languages: Record<Target['language'], () => Promise<Language>> = {
  wasm: async () => (await import('./wasm.ts')).wasm,
  c: async () => (await import('./c.ts')).c,
  wgsl: async () => (await import('./wgsl.ts')).wgsl,
};
