/** Tokens before a new one that can change how it is spelt, as with a leading space. */
const lookBack = 4;

/** Text as tokens come, in pieces that end with a whole character. */
export async function* spelt(
  ids: AsyncIterable<number>,
  prompt: readonly number[],
  spell: (ids: number[]) => string,
): AsyncGenerator<string> {
  let [told, waiting] = [prompt.slice(-lookBack), [] as number[]];
  const untold = (): string => spell([...told, ...waiting]).slice(spell(told).length);
  for await (const id of ids) {
    waiting.push(id);
    const piece = untold();
    if (piece === '' || piece.endsWith('\uFFFD')) continue;
    yield piece;
    [told, waiting] = [waiting, []];
  }
  const rest = untold().replace(/\uFFFD+$/, '');
  if (rest) yield rest;
}

/** Ends before the first of `stops`. What may be the start of one is held back until that is known. */
export async function* until(
  pieces: AsyncIterable<string>,
  stops: readonly string[],
): AsyncGenerator<string> {
  let held = '';
  for await (const piece of pieces) {
    held += piece;
    const found = stops.map((stop) => held.indexOf(stop)).filter((at) => at >= 0);
    if (found.length > 0) {
      held = held.slice(0, Math.min(...found));
      break;
    }
    let safe = 0;
    while (safe < held.length && !stops.some((stop) => stop.startsWith(held.slice(safe)))) safe++;
    if (safe > 0) yield held.slice(0, safe);
    held = held.slice(safe);
  }
  if (held) yield held;
}
