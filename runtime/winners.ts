import { cacheFolder, digest } from './native/cache.ts';
import { isNode, nodeBuiltin } from './platform.ts';
import { sha256 } from './sha256.ts';

/** Where the winners of tuning last: files in Node, and `localStorage` in a browser. */
interface Store {
  get(): string | null;
  set(value: string): void;
}

/** What this process has timed, for where nothing can be stored. */
const session = new Map<string, number>();

/** A question holds the device's name and all the candidates' code, so no answer goes stale. */
export async function recallWinner(question: string): Promise<number | undefined> {
  const key = await keyOf(question);
  try {
    const winner = session.get(key) ?? Number.parseInt(storeAt(key).get() ?? '');
    return Number.isNaN(winner) ? undefined : winner;
  } catch {
    // A missing or damaged entry is timed again.
    return undefined;
  }
}

export async function rememberWinner(question: string, winner: number): Promise<void> {
  const key = await keyOf(question);
  try {
    storeAt(key).set(String(winner));
  } catch {
    session.set(key, winner);
  }
}

async function keyOf(question: string): Promise<string> {
  if (isNode) return digest(question);
  const hash = await sha256(new TextEncoder().encode(question));
  return Array.from(hash, (byte) => byte.toString(16).padStart(2, '0')).join('');
}

function storeAt(key: string): Store {
  if (!isNode) {
    const name = `tracefuse-tuning-${key}`;
    return {
      get: () => localStorage.getItem(name),
      set: (value) => localStorage.setItem(name, value),
    };
  }
  const [fs, path] = [nodeBuiltin('fs'), `${cacheFolder()}/${key}.winner`];
  return {
    get: () => fs.readFileSync(path, 'utf8'),
    set: (value) => fs.writeFileSync(path, value),
  };
}
