import { type Tensor, tensor } from '../../tracer/index.ts';
import { checkOptions, describe, nodeBuiltin } from '../../tracer/internal.ts';
import type { Dataset } from '../../train/index.ts';
import { FormatError, quote } from '../io/errors.ts';
import { toPath } from '../io/files.ts';
import { type ImageOptions, imageReader } from './read.ts';

export interface ImageFolderOptions extends ImageOptions {
  /** The classes of another folder, so that both number them alike. */
  readonly classes?: readonly string[];
}

export interface ImageFolder extends Dataset<[image: Tensor, label: Tensor]> {
  /** A label is a position in this list. */
  readonly classes: string[];
  /** The path and the label of each example. */
  readonly files: readonly { readonly path: string; readonly label: number }[];
}

const isPicture = /\.(jpe?g|jfif|png|webp)$/i;
const isStray = /^(\.|__MACOSX$|@eaDir$)/;

/** The pictures in a folder that has a folder for each class. They are decoded as they are asked for. */
export async function imageFolder(
  dir: string | URL,
  options: ImageFolderOptions = {},
): Promise<ImageFolder> {
  checkOptions('imageFolder', options, ['size', 'fit', 'channels', 'classes']);
  const { classes: given, ...decoding } = options;
  if (given !== undefined && !Array.isArray(given))
    throw new TypeError(`imageFolder: classes must be a list of names, not ${describe(given)}.`);
  const read = imageReader('imageFolder', decoding);
  const root = await toPath(dir);
  const folders = (await entriesOf(root)).filter(({ isFolder }) => isFolder);
  const classes: string[] = given ? [...given] : folders.map(({ name }) => name);
  const files: { path: string; label: number }[] = [];
  for (const folder of folders) {
    const label = classes.indexOf(folder.name);
    for await (const path of picturesIn(folder.path, [await realPath(root)])) {
      if (label < 0)
        throw new FormatError(
          `${root}: the folder ${quote(folder.name)} is not among the given classes.`,
        );
      files.push({ path, label });
    }
  }
  if (files.length === 0)
    throw new FormatError(
      `${root} has no JPEG, PNG or WebP pictures in folders of their own, as in cats/1.jpg.`,
    );
  return {
    classes,
    files,
    length: files.length,
    async get(index) {
      if (!files[index])
        throw new RangeError(`imageFolder: there is no example ${index} among ${files.length}.`);
      return [await read(files[index].path), tensor(files[index].label, { dtype: 'i32' })];
    },
  };
}

function realPath(path: string): Promise<string> {
  return nodeBuiltin('fs/promises').realpath(path);
}

/** Sorted by code unit, which no locale changes. */
async function entriesOf(
  folder: string,
): Promise<{ name: string; path: string; isFolder: boolean }[]> {
  const { readdir, stat } = nodeBuiltin('fs/promises', 'imageFolder');
  const entries = (await readdir(folder, { withFileTypes: true })).filter(
    ({ name }) => !isStray.test(name),
  );
  return Promise.all(
    entries
      .sort((a, b) => (a.name < b.name ? -1 : 1))
      .map(async (entry) => {
        const path = nodeBuiltin('path').join(folder, entry.name);
        const target = entry.isSymbolicLink() ? await stat(path).catch(() => entry) : entry;
        return { name: entry.name, path, isFolder: target.isDirectory() };
      }),
  );
}

/** `above` keeps a link to an enclosing folder from being followed. */
async function* picturesIn(folder: string, above: readonly string[]): AsyncGenerator<string> {
  const real = await realPath(folder);
  if (above.includes(real)) return;
  for (const { name, path, isFolder } of await entriesOf(folder)) {
    if (isFolder) yield* picturesIn(path, [...above, real]);
    else if (isPicture.test(name)) yield path;
  }
}
