// Finding and filling the parts of index.html.
import { classes } from './data.ts';
import { draw } from './pictures.ts';

export interface Picture {
  readonly pixels: Float32Array;
  readonly caption: string;
}

export function element<Kind extends HTMLElement = HTMLElement>(id: string): Kind {
  return document.getElementById(id) as Kind;
}

export function show(texts: Record<string, string | number>): void {
  for (const [id, text] of Object.entries(texts)) element(id).textContent = String(text);
}

export function percent(fraction: number): string {
  return `${(100 * fraction).toFixed(1)}%`;
}

/** Runs what a click or the page's loading starts, and shows its error if it fails. */
export function reporting(action: () => Promise<void>): void {
  show({ error: '' });
  action().catch((error: Error) => show({ error: error.message }));
}

export function showGallery(pictures: Picture[], choose: (picture: Picture) => void): void {
  for (const picture of pictures) {
    const button = element('gallery').appendChild(document.createElement('button'));
    button.title = picture.caption;
    button.onclick = () => choose(picture);
    draw(picture.pixels, button.appendChild(document.createElement('canvas')));
  }
}

/** Lists the five likeliest classes. */
export function showPrediction({ pixels, caption }: Picture, probabilities: number[]): void {
  draw(pixels, element('picture'));
  show({ caption });
  const ranked = [...probabilities.entries()].sort(([, a], [, b]) => b - a).slice(0, 5);
  const rows = ranked.map(([index, probability]) => {
    const row = element<HTMLTemplateElement>('guess').content.cloneNode(true) as DocumentFragment;
    row.querySelector('.name')!.textContent = classes[index];
    row.querySelector('progress')!.value = probability;
    row.querySelector('.share')!.textContent = percent(probability);
    return row;
  });
  element('guesses').replaceChildren(...rows);
}
