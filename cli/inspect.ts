import { importOnnx } from '../onnx/index.ts';
import { treeLeaves } from '../tracer/index.ts';
import { columns, formatType, printable, readArguments, type Command } from './command.ts';

export const inspect: Command = {
  usage: 'MODEL.onnx',
  summary: "Show an ONNX model's inputs, outputs, operators and size",
  options: [],
  async run(args) {
    const [path] = readArguments(args, ['MODEL.onnx'], {}).positionals;
    const model = await importOnnx(path, { foldBatchNorm: false });
    const parameters = treeLeaves(model.weights).reduce((sum, { size }) => sum + size, 0);
    const operators = Object.entries(model.operatorCounts).sort(([, x], [, y]) => y - x);
    const lines = [
      `Opset ${model.opset}, ${parameters.toLocaleString('en')} parameters`,
      'Inputs',
      columns(
        model.inputs.map(({ name, dtype, shape }) => [printable(name), formatType(dtype, shape)]),
      ),
      'Outputs',
      columns(model.outputNames.map((name) => [printable(name), ''])),
      'Operators',
      columns(operators.map(([op, count]) => [op, String(count)])),
    ];
    console.log(lines.filter((line) => line !== '').join('\n'));
  },
};
