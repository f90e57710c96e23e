import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

export const classes = ['computers', 'law', 'politics', 'songs-poems', 'startrek', 'zippy'];

/** Up to `limit` sayings from each of some collections of Debian's `fortunes`. */
export async function readSayings(
  folder = '/usr/share/games/fortunes',
  limit: number,
): Promise<{ text: string; label: number }[]> {
  const files = await Promise.all(classes.map((name) => readFile(join(folder, name), 'utf8')));
  return files.flatMap((file, label) =>
    file
      .split('\n%\n')
      .slice(0, limit)
      .filter((text) => text.trim())
      .map((text) => ({ text, label })),
  );
}
