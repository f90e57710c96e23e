import { quote } from '../checks.ts';
import { builtin, hasFiles } from './host.ts';
import { Hub, type HubOptions } from './hub.ts';
import { Folder, type Repository } from './repository.ts';
import { WebFolder } from './web-folder.ts';

const hubName = /^\w[\w.-]*(\/\w[\w.-]*)?$/;

export function pathOf(place: string | URL): string {
  return String(place).startsWith('file:') ? builtin('url').fileURLToPath(place) : String(place);
}

export async function onHub(name: string, options: HubOptions): Promise<Repository> {
  if (hubName.test(name)) return Hub.open(name, options);
  throw new Error(`${quote(name)} is not a name on the hub, which is like 'owner/model'.`);
}

/** A folder that exists comes before a name on the hub. */
export async function locate(source: string | URL, options: HubOptions): Promise<Repository> {
  const name = pathOf(source);
  const stats = hasFiles ? builtin('fs').statSync(name, { throwIfNoEntry: false }) : undefined;
  if (!stats && hubName.test(name)) return Hub.open(name, options);
  if (stats?.isDirectory()) return new Folder(name);
  if (!hasFiles || /^https?:/.test(name))
    return new WebFolder(new URL(name, globalThis.location?.href).href, options.progress ?? true);
  throw new Error(
    stats
      ? `${quote(name)} is a file. Give the folder that holds config.json.`
      : `There is no folder ${quote(name)}, nor is that a name on the hub, which is like 'owner/model'.`,
  );
}
