import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import type { Backend, Rival } from '../targets.ts';
import { python, python2, root, run, tools } from './launch.ts';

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
  if (names.has('jax-js') || names.has('tfjs')) installPeers();
  if (names.has('webgpu')) install('scripts/install-debian.sh', ...mesa);
  if (names.has('pytorch2')) install('scripts/install-tools.sh');
  if (names.has('pytorch')) install('scripts/install-debian.sh', ...pytorch);
}

/** torchvision's ResNet-18 with seeded random weights, exported once and kept. */
export function resnet18File(): string {
  const path = join(root, 'out', 'bench', 'resnet18.onnx');
  if (!existsSync(path)) {
    install('scripts/install-debian.sh', ...pytorch);
    mkdirSync(dirname(path), { recursive: true });
    run([...python('peers/resnet18.py'), path]);
  }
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
