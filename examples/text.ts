import { readFile } from 'node:fs/promises';
import { rand, type Tensor } from 'tracefuse';

export interface Corpus {
  /** Every character that occurs. A token is a position in this list. */
  readonly alphabet: readonly string[];
  readonly training: Int32Array;
  /** The last tenth of the text. */
  readonly validation: Int32Array;
}

export async function readCorpus(path: string | undefined, limit: number): Promise<Corpus> {
  const text = await readFile(path ?? new URL('data/opticks/opticks.txt', import.meta.url), 'utf8');
  const characters = [...text].slice(0, limit);
  const alphabet = [...new Set(characters)].sort();
  const tokens = Int32Array.from(characters, (character) => alphabet.indexOf(character));
  const cut = Math.floor(tokens.length * 0.9);
  return { alphabet, training: tokens.slice(0, cut), validation: tokens.slice(cut) };
}

/** Draws from softmax(logits / temperature): the winner after adding Gumbel noise has that law. */
export function sample(logits: Tensor, temperature = 0.7): Tensor {
  const gumbel = rand(logits.shape).log().neg().log().neg();
  return logits.div(temperature).add(gumbel).argMax(-1);
}
