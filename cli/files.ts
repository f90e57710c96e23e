import { rename, rm, writeFile } from 'node:fs/promises';

/** Leaves the old file as it was if the new one cannot be written whole. */
export async function replaceFile(path: string, content: Uint8Array | string): Promise<void> {
  const partial = `${path}.${process.pid}.partial`;
  try {
    await writeFile(partial, content);
    await rename(partial, path);
  } catch (cause) {
    await rm(partial, { force: true });
    throw new Error(`Cannot write ${path}: ${(cause as Error).message.split(',')[0]}.`, { cause });
  }
}
