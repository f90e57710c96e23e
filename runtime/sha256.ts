import { isBun, nodeBuiltin } from './platform.ts';

export async function sha256(bytes: Uint8Array): Promise<Uint8Array> {
  // Bun may end the process while Web Crypto is still at work.
  if (isBun) return nodeBuiltin('crypto').createHash('sha256').update(bytes).digest();
  return new Uint8Array(await crypto.subtle.digest('SHA-256', bytes as Uint8Array<ArrayBuffer>));
}
