import { readFile } from 'node:fs/promises';
import { readNpy, writeNpy } from '../formats/index.ts';
import { loadProgram, type ProgramTensor } from '../runtime/index.ts';
import { tensor, type Tensor } from '../tracer/index.ts';
import { formatType, readArguments, UsageError, type Command } from './command.ts';

const maxPrinted = 100;

export const run: Command = {
  usage: 'FILE --input X.npy [options]',
  summary: 'Run a compiled program. A program is code: run only those that you trust',
  options: [
    ['-i, --input X.npy', "One for each of the program's inputs, in order"],
    ['-o, --output Y.npy', 'One for each result, in order, to save them whole'],
  ],
  async run(args) {
    const { values, positionals } = readArguments(args, ['FILE'], {
      input: { type: 'string', short: 'i', multiple: true },
      output: { type: 'string', short: 'o', multiple: true },
    });
    const { input: inputPaths = [], output: outputPaths = [] } = values;
    const program = await loadProgram<unknown>(await readFile(positionals[0]));
    if (inputPaths.length !== program.inputs.length) {
      const takes = program.inputs.map(({ dtype, shape }) => formatType(dtype, shape)).join(', ');
      throw new UsageError(`The program takes ${takes || 'nothing'}; give one --input for each`);
    }
    const inputs = await Promise.all(inputPaths.map((path) => readNpy(path)));
    const results = await Promise.all(leavesOf(await program(...inputs)).map(asTensor));
    if (outputPaths.length > 0 && outputPaths.length !== results.length) {
      throw new UsageError(
        `The program has ${results.length} result(s); give one --output for each`,
      );
    }
    for (const [i, result] of results.entries()) {
      if (outputPaths.length > 0) await writeNpy(outputPaths[i], result);
      const content = outputPaths[i] ?? (await preview(result));
      console.log(`${formatType(result.dtype, result.shape)} ${content}`);
    }
  },
};

function leavesOf(tree: unknown): ProgramTensor[] {
  if (typeof tree !== 'object' || tree === null) return [];
  if (typeof (tree as ProgramTensor).data === 'function') return [tree as ProgramTensor];
  return (tree instanceof Map ? [...tree.values()] : Object.values(tree)).flatMap(leavesOf);
}

async function asTensor(result: ProgramTensor): Promise<Tensor> {
  return tensor(await result.data(), { shape: result.shape, dtype: result.dtype });
}

async function preview(result: Tensor): Promise<string> {
  const data = await result.data();
  const isRounded = data instanceof Float32Array;
  const shown = Array.from(data.subarray(0, maxPrinted), (x) =>
    isRounded ? Number(x.toPrecision(7)) : x,
  );
  const rest = data.length > maxPrinted ? `, … ${data.length - maxPrinted} more; use --output` : '';
  return `[${shown.join(', ')}${rest}]`;
}
