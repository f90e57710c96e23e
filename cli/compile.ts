import type { OnnxModel } from '../onnx/index.ts';
import { importOnnx, type InputType } from '../onnx/index.ts';
import {
  type DeviceChoice,
  spec,
  type Spec,
  type Tensor,
  trace,
  type Traced,
} from '../tracer/index.ts';
import { type Command, formatType, printable, readArguments, UsageError } from './command.ts';
import { replaceFile } from './files.ts';

const deviceNames = ['auto', 'webgpu', 'wasm', 'native'];

export const compile: Command = {
  usage: 'MODEL.onnx -o FILE [options]',
  summary: 'Compile an ONNX model to a program that needs no compiler to run',
  options: [
    ['-o, --output FILE', 'Where to write the program'],
    ['--device NAME', `One of ${deviceNames.join(', ')}; auto unless given`],
    ['--dim NAME=N', 'Fix the length of a symbolic axis; the others take any length'],
    ['--shape INPUT=N,N,...', "An input's whole shape"],
    ['--portable', 'Compile for most machines with this kind of device, not for this one'],
    ['--html FILE', 'Also write a page that shows the graph, the kernels and the memory plan'],
  ],
  async run(args) {
    const { values, positionals } = readArguments(args, ['MODEL.onnx'], {
      output: { type: 'string', short: 'o' },
      device: { type: 'string' },
      dim: { type: 'string', multiple: true },
      shape: { type: 'string', multiple: true },
      portable: { type: 'boolean' },
      html: { type: 'string' },
    });
    if (!values.output) throw new UsageError('-o FILE is missing');
    if (values.device !== undefined && !deviceNames.includes(values.device)) {
      throw new UsageError(`--device must be one of ${deviceNames.join(', ')}`);
    }
    const device = values.device as DeviceChoice | undefined;

    const model = await importOnnx(positionals[0]);
    const traced = traceGenerally(model, (open) =>
      specsFor(model.inputs, values.dim ?? [], values.shape ?? [], open),
    );
    const specs = (traced.specs as Spec[] | undefined) ?? [];
    const compiled = await traced.compile({ device });
    const bytes = await compiled.serialize({ portable: values.portable ?? false });
    await replaceFile(values.output, bytes);
    if (values.html) await replaceFile(values.html, await traced.toHtml({ device }));

    const takes = specs.map(({ dtype, shape }) => formatType(dtype, shape)).join(', ') || 'nothing';
    const size = `${compiled.stats.kernels} kernels, ${bytes.length.toLocaleString('en')} bytes`;
    console.log(`Wrote ${values.output} for ${compiled.device.kind}: ${size}. It takes ${takes}.`);
  },
};

/** What stands for a symbolic axis that no option fixes. */
type Open = (symbol: string, input: string, axis: number) => string | number;

/** With the file's own names; or one for each position, as exporters give one length several; or at length 1. */
function traceGenerally(model: OnnxModel, specsWith: (open: Open) => Spec[]): Traced<Tensor[]> {
  const traceWith = (open: Open): Traced<Tensor[]> =>
    trace((...inputs: Tensor[]) => model.forward(...inputs), ...specsWith(open));
  const namings: Open[] = [
    (symbol, input, axis) => symbol || `${input}_axis${axis}`,
    (_, __, axis) => `axis${axis}`,
  ];
  let obstacle = '';
  for (const naming of namings) {
    try {
      return traceWith(naming);
    } catch (error) {
      obstacle ||= (error as Error).message.split('\n')[0];
    }
  }
  const traced = traceWith(() => 1);
  console.error(`Symbolic axes are fixed at 1 unless --dim gives a length, because of ${obstacle}`);
  return traced;
}

function specsFor(
  inputs: readonly InputType[],
  dims: string[],
  shapes: string[],
  open: Open,
): Spec[] {
  const symbols = inputs.flatMap(({ shape = [] }) =>
    shape.filter((length) => typeof length === 'string'),
  );
  const lengths = assignments('--dim', dims, symbols, /^\d+$/);
  const wholes = assignments(
    '--shape',
    shapes,
    inputs.map(({ name }) => name),
    /^(\d+(,\d+)*)?$/,
  );
  return inputs.map(({ name, dtype, shape }) => {
    const chosen =
      wholes.get(name) ??
      shape?.map((length, axis) =>
        typeof length === 'number'
          ? length
          : (lengths.get(length)?.[0] ?? open(length, name, axis)),
      );
    if (chosen) return spec(chosen, dtype);
    throw new UsageError(
      `The model gives no shape for an input; add --shape ${printable(name)}=N,N,...`,
    );
  });
}

function assignments(
  option: string,
  given: string[],
  names: readonly string[],
  form: RegExp,
): Map<string, number[]> {
  const entries = given.map((text): [string, number[]] => {
    const [, name, value] = /^(.*)=(.*)$/s.exec(text) ?? [];
    if (value === undefined || !form.test(value))
      throw new UsageError(`${option} cannot take ${printable(text)}`);
    if (!names.includes(name)) {
      const known = [...new Set(names)].map(printable).join(', ') || 'none';
      throw new UsageError(`${option}: the model has no ${printable(name)}; it has ${known}`);
    }
    return [name, value.match(/\d+/g)?.map(Number) ?? []];
  });
  return new Map(entries);
}
