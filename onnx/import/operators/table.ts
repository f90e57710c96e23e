import type { Operators } from '../call.ts';
import { expansions } from '../expansions.ts';
import { activations } from './activations.ts';
import { attentions } from './attention.ts';
import { fused } from './fused.ts';
import { loop } from './loop.ts';
import { losses } from './losses.ts';
import { quantised } from './quantised.ts';
import { sampling } from './sampling.ts';
import { selections } from './selections.ts';
import { sequences } from './sequences.ts';
import { signals } from './signals.ts';
import { arithmetic } from './arithmetic.ts';
import { control } from './control.ts';
import { convolutions } from './convolutions.ts';
import { indexing } from './indexing.ts';
import { making } from './making.ts';
import { normalisations } from './normalisations.ts';
import { products } from './products.ts';
import { recurrences } from './recurrences.ts';
import { reductions } from './reductions.ts';
import { resize } from './resize.ts';
import { shapes } from './shapes.ts';

export const operators: Operators = {
  ...activations,
  ...arithmetic,
  ...control,
  ...convolutions,
  ...indexing,
  ...making,
  ...normalisations,
  ...products,
  ...recurrences,
  ...reductions,
  ...shapes,
  ...attentions,
  ...fused,
  ...losses,
  ...quantised,
  ...sampling,
  ...selections,
  ...sequences,
  ...signals,
  Loop: loop,
  Resize: resize,
  Upsample: resize,
};

/** `Constant` nodes become tensors when the file is read. Only expansions write operators of our own. */
export function isSupported(op: string): boolean {
  return (
    op === 'Constant' ||
    Object.hasOwn(expansions, op) ||
    (Object.hasOwn(operators, op) && !op.startsWith('tracefuse.'))
  );
}
