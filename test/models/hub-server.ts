import { createHash } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';

export const commit = 'c'.repeat(40);

/** A loopback hub that has `folder` as 'owner/model'. `faults` says how it misbehaves now. */
export async function serveHub(folder) {
  const files = new Map(
    readdirSync(folder).map((name) => [name, readFileSync(join(folder, name))]),
  );
  const [faults, requests] = [{}, []];
  const server = createServer(({ url, headers }, response) => {
    const path = url.split('?')[0];
    requests.push(path);
    response.setHeader('Access-Control-Allow-Origin', '*');
    const json = (value) =>
      response.setHeader('Content-Type', 'application/json').end(JSON.stringify(value));
    if (!path.includes('/owner/model/')) return response.writeHead(404).end();
    if (path.includes('/revision/')) return json({ sha: commit });
    if (path.includes('/tree/')) {
      const entry = ([name, bytes]) => {
        const oid = createHash('sha256').update(bytes).digest('hex');
        return {
          type: 'file',
          path: name,
          size: bytes.length,
          oid,
          lfs: { oid, size: bytes.length },
        };
      };
      return json([...files].map(entry));
    }
    if (faults.token && headers.authorization !== `Bearer ${faults.token}`)
      return response.writeHead(401).end();
    const name = path.split('/').at(-1);
    if (!files.has(name)) return response.writeHead(404).end();
    response.setHeader('ETag', `"${commit}"`).setHeader('Access-Control-Expose-Headers', 'ETag');
    response.end(
      name.endsWith('safetensors') && faults.spoil
        ? faults.spoil(files.get(name))
        : files.get(name),
    );
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return { address: `http://127.0.0.1:${server.address().port}`, faults, requests, close };
}
