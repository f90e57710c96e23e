#!/usr/bin/env node
import { bench } from './bench.ts';
import { chat } from './chat.ts';
import { columns, type Command, printable, UsageError } from './command.ts';
import { compile } from './compile.ts';
import { devices } from './devices.ts';
import { inspect } from './inspect.ts';
import { run } from './run.ts';

const commands = new Map<string, Command>(
  Object.entries({ devices, bench, inspect, compile, run, chat }),
);
const helpFlags = ['--help', '-h'];

function overview(): string {
  const list = columns([...commands].map(([name, { summary }]) => [name, summary]));
  const closing =
    'tracefuse COMMAND --help gives its options.\n' +
    'The exit code is 0 on success, 1 on failure, and 2 for a mistake in the command line.';
  return `Usage: tracefuse COMMAND\n\n${list}\n\n${closing}`;
}

function helpFor(name: string, { usage, summary, options }: Command): string {
  return [`Usage: tracefuse ${name} ${usage}`.trimEnd(), `${summary}.`, columns(options)]
    .join('\n\n')
    .trimEnd();
}

async function main([name, ...args]: string[]): Promise<number> {
  const command = commands.get(name);
  if (
    helpFlags.includes(name) ||
    name === 'help' ||
    (command && args.some((arg) => helpFlags.includes(arg)))
  ) {
    console.log(command ? helpFor(name, command) : overview());
    return 0;
  }
  try {
    if (!command)
      throw new UsageError(
        name ? `There is no command ${printable(name)}` : 'A command is missing',
      );
    await command.run(args);
    return 0;
  } catch (error) {
    console.error(`tracefuse: ${error instanceof Error ? error.message : String(error)}`);
    if (!(error instanceof UsageError)) return 1;
    console.error(`\n${command ? helpFor(name, command) : overview()}`);
    return 2;
  }
}

process.exitCode = await main(process.argv.slice(2));
