import type { CpuTarget } from '../../ir/target.ts';
import { renderC } from '../render/c.ts';
import type { Language } from './language.ts';
import { wasm } from './wasm.ts';

export const c: Language<CpuTarget> = { ...wasm, render: renderC };
