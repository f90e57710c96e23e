import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { Backend, Contender, Rival } from '../targets.ts';
import type { Imported } from '../workloads.ts';
import { jaxFolder, python, python2, root, run, tools } from './launch.ts';

const mesa = ['libegl1', 'libgles2', 'libegl-mesa0', 'libgl1-mesa-dri'];
const pytorch = ['python3-torch', 'python3-torchvision', 'libopenblas0-openmp'];

/** What cannot be installed says so here, and then fails as a contender while the rest go on. */
function install(command: string, ...args: string[]): void {
  spawnSync(command, args, { cwd: root, stdio: ['ignore', 'inherit', 'inherit'] });
}

export function installPeers(): void {
  install(process.execPath, 'scripts/install.js', 'bench');
}

export function installFor(entrants: readonly Rival[]): void {
  const names = new Set(entrants.flat());
  if (entrants.some(([contender, backend]) => contender !== 'tracefuse' && backend !== 'native'))
    installPeers();
  if (names.has('webgpu')) install('scripts/install-debian.sh', ...mesa);
  if (names.has('pytorch')) install('scripts/install-debian.sh', ...pytorch);
  if (['pytorch2', 'pytorch2-compiled', 'jax'].some((name) => names.has(name as Contender)))
    install('scripts/install-tools.sh');
  if (names.has('jax') && !existsSync(join(jaxFolder, 'bin/python'))) {
    install(python2('')[0], '-m', 'venv', jaxFolder);
    install(join(jaxFolder, 'bin/python'), '-m', 'pip', 'install', '--quiet', 'jax');
  }
}

/** The workload's model as an ONNX file, exported once and kept. */
export function exportedFile(workload: Imported): string {
  const name = [basename(workload.model), ...workload.input].join('-');
  const path = join(root, 'out', 'bench', `${name}.onnx`);
  if (existsSync(path)) return path;
  // Only Debian's PyTorch comes with torchvision.
  const isDebians = workload.library === 'torchvision';
  installFor([[isDebians ? 'pytorch' : 'pytorch2', 'native']]);
  mkdirSync(dirname(path), { recursive: true });
  const exporter = (isDebians ? python : python2)('peers/imported.py');
  run([...exporter, JSON.stringify(workload), path], { captures: true });
  return path;
}

/** The ONNX file of all-MiniLM-L6-v2, downloaded once and kept. */
export async function miniLmFile(): Promise<string> {
  const path = join(root, 'out', 'bench', 'minilm.onnx');
  if (existsSync(path)) return path;
  const url = 'https://huggingface.co/Xenova/all-MiniLM-L6-v2/resolve/main/onnx/model.onnx';
  const response = await fetch(url);
  if (!response.ok) throw new Error(`${url} answered ${response.status}.`);
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(path, new Uint8Array(await response.arrayBuffer()));
  return path;
}

export async function onnxRuntimeFor(backend: Backend): Promise<typeof import('onnxruntime-node')> {
  if (backend === 'native') return import('onnxruntime-node');
  installPeers();
  const runtime = await import('onnxruntime-web');
  runtime.env.wasm.numThreads = backend === 'wasm1' ? 1 : 2;
  return runtime as never;
}

export const llamaCppFolder = join(tools, 'llama-cpp');

/** A folder with a language model as the peers take it, made once. llama.cpp is built for this processor. */
export function languageFiles(model: string): string {
  const folder = join(root, 'out', 'bench', 'language');
  if (existsSync(join(folder, '4', 'model.onnx'))) return folder;
  install('scripts/install-tools.sh');
  const [interpreter, ...script] = python2('peers/language_files.py');
  if (!existsSync(llamaCppFolder))
    install(
      interpreter,
      '-m',
      'pip',
      'install',
      '--quiet',
      '--target',
      llamaCppFolder,
      'llama-cpp-python',
      'gguf',
    );
  run([interpreter, ...script, model, folder], {
    captures: true,
    variables: { PYTHONPATH: llamaCppFolder },
  });
  return folder;
}
