import { resolve } from 'node:path';
import { parseArgs } from 'node:util';

const devices = ['auto', 'webgpu', 'wasm', 'native'] as const;

export interface Settings {
  readonly dir: string;
  readonly epochs: number;
  readonly device: (typeof devices)[number] | undefined;
}

const usage = `Usage: npm start -- [options]

  --data DIR     a folder with the four IDX files of MNIST or Fashion-MNIST, gzipped or not;
                 by default, the slice of Fashion-MNIST in examples/data
  --epochs N     15 by default, and 6 with --data; on webgpu, 2 and 1
  --device NAME  ${devices.join(', ')}; without a GPU, webgpu runs on a software driver`;

function parse(): Settings {
  const { values } = parseArgs({
    options: {
      data: { type: 'string' },
      epochs: { type: 'string' },
      device: { type: 'string' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  if (values.help) {
    console.log(usage);
    process.exit(0);
  }
  const device = devices.find((name) => name === values.device);
  if (device !== values.device) throw new Error(`There is no device "${values.device}".`);
  // A software driver is many times slower than the CPU backends.
  const [onSlice, onData] = device === 'webgpu' ? [2, 1] : [15, 6];
  const epochs = Number(values.epochs ?? (values.data ? onData : onSlice));
  if (!Number.isInteger(epochs) || epochs < 1) {
    throw new Error(`--epochs takes a positive whole number, not "${values.epochs}".`);
  }
  // npm runs scripts in the package's folder, while a path is meant from where the user stands.
  const dir = values.data
    ? resolve(process.env.INIT_CWD ?? '.', values.data)
    : 'examples/data/fashion-mnist';
  return { dir, epochs, device };
}

export function readSettings(): Settings {
  try {
    return parse();
  } catch (error) {
    console.error(`${(error as Error).message}\n\n${usage}`);
    process.exit(2);
  }
}
