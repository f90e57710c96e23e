import { listDevices } from '../tracer/index.ts';
import { columns, readArguments, type Command } from './command.ts';

export const devices: Command = {
  usage: '',
  summary: 'List the devices that work on this machine, fastest first',
  options: [],
  async run(args) {
    readArguments(args, [], {});
    console.log(columns((await listDevices()).map(({ kind, description }) => [kind, description])));
  },
};
