import { fixedKey } from '../../element-types.ts';
import type { Description } from '../description.ts';
import { byGuessing } from './guesses.ts';
import { bySignature } from './signature.ts';

/**
 * Recovers what the model's author trained. A file stores constants and buffers as it does weights,
 * stores equal weights once, and may store one weight twice.
 */
export function asAuthored(model: Description): Description {
  const { producer, model: notes } = model.metadata;
  if (producer !== 'tracefuse') return bySignature(model) ?? byGuessing(model);
  return { ...model, fixed: new Set(notes.get(fixedKey)?.split('\n')) };
}
