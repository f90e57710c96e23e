import type { Target } from '../../ir/target.ts';
import type { Language } from './language.ts';
import { wasm } from './wasm.ts';

type Name = Target['language'];

/** A page fetches only the languages that it uses. Eager ops cannot wait, so Wasm is always here. */
const loaders: Record<Name, () => Promise<Language>> = {
  wasm: async () => wasm,
  c: async () => (await import('./c.ts')).c,
  wgsl: async () => (await import('./wgsl.ts')).wgsl,
};

const loaded: Partial<Record<Name, Language>> = { wasm };

/** Must have finished before code is generated for such a target. */
export async function loadLanguage({ language }: Target): Promise<void> {
  loaded[language] ??= await loaders[language]();
}

export function languageOf({ language }: Target): Language {
  const found = loaded[language];
  if (found) return found;
  throw new Error(`Generating ${language} needs \`await loadLanguage(target)\` first.`);
}
