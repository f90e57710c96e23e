import { cpus, release, type } from 'node:os';
import { listDevices } from '../tracer/index.ts';
import { type Command, printable, readArguments, UsageError } from './command.ts';
import { survey } from './survey.ts';

export const bench: Command = {
  usage: '[OPTIONS]',
  summary: 'Check and time a few workloads on each device, as a table for a bug report',
  options: [['--device NAME', 'Only devices of this kind: webgpu, native or wasm']],
  async run(args) {
    const { values } = readArguments(args, [], { device: { type: 'string' } });
    const devices = (await listDevices()).filter(({ kind }) => kind === (values.device ?? kind));
    if (devices.length === 0)
      throw new UsageError(`No device here is of the kind ${printable(String(values.device))}`);
    console.log(`Node ${process.versions.node}, ${type()} ${release()}, ${cpus()[0]?.model}\n`);
    if (!(await survey(console.log, devices)))
      throw new Error('Some results were wrong, or could not be had.');
  },
};
