import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { arange, tensor } from '../../tracer/index.ts';

export const fixture = (name) => join(import.meta.dirname, 'fixtures', name);

/** What transformers gives for these inputs, as fixtures/make.py recorded it. */
export const expected = JSON.parse(readFileSync(fixture('expected.json'), 'utf8'));
export const prompt = [2, 17, 30, 9, 11, 25, 38, 6, 3];
const ids = tensor([prompt, [2, 8, 21, 3, 1, 1, 1, 1, 1]], 'i32');
const mask = ids.ne(1);
const pixels = arange(384).sin().reshape([2, 3, 8, 8]);
export const picture = arange(819).mul(37).mod(256).div(255).reshape([3, 13, 21]);

export const outputOf = (model) =>
  'words' in model ? model.forward(ids, { mask }) : model.forward(pixels);

export function scratch(t) {
  const folder = mkdtempSync(join(tmpdir(), 'models-'));
  t.teardown(() => rmSync(folder, { recursive: true }));
  return folder;
}

/** A copy of a fixture, with changes to its JSON files. A null removes a file. */
export function edited(t, name, files) {
  const folder = scratch(t);
  cpSync(fixture(name), folder, { recursive: true });
  for (const [file, changes] of Object.entries(files)) {
    const path = join(folder, file);
    if (changes === null) rmSync(path);
    else if (typeof changes === 'string') writeFileSync(path, changes);
    else
      writeFileSync(
        path,
        JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), ...changes }),
      );
  }
  return folder;
}

export async function all(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}
