import proto, { type onnx } from 'onnx-proto';
import { identify } from '../../../formats/io/bytes.ts';
import { quote } from '../../../formats/io/errors.ts';
import { toPath, type PathOrBytes } from '../../../formats/io/files.ts';
import { withFile } from '../../../formats/io/open-file.ts';
import { nodeBuiltin } from '../../../tracer/internal.ts';
import { OnnxError } from '../../errors.ts';
import { attachData, rawLength } from './tensors.ts';

/** Where the weights that lie outside a model's file may be found. */
export interface WeightSources {
  /** The model's own path. */
  readonly path?: string | URL;
  readonly given?: Readonly<Record<string, PathOrBytes>>;
}

/** Fills in the raw data of every tensor that names another file. */
export async function loadExternalData(
  graphs: readonly onnx.IGraphProto[],
  sources: WeightSources,
): Promise<void> {
  const byLocation = new Map<string, Part[]>();
  for (const tensor of graphs.flatMap(tensorsOf)) {
    if (tensor.dataLocation !== proto.onnx.TensorProto.DataLocation.EXTERNAL) continue;
    const what = `the tensor ${quote(tensor.name!)}`;
    const fields = new Map(tensor.externalData!.map(({ key, value }) => [key, value!]));
    const location = fields.get('location');
    if (!location) throw new OnnxError(`${what} has external data, but no location for it.`);
    const needed = rawLength(tensor, what);
    const offset = Number(fields.get('offset') ?? 0);
    const length = Number(fields.get('length') ?? needed);

    if (!byLocation.has(location)) byLocation.set(location, []);
    byLocation.get(location)!.push({ tensor, what, needed, offset, length });
  }
  const initialisers = new Set(graphs.flatMap(({ initializer }) => initializer!));
  // A file is read in parts, as it may be longer than any array.
  for (const [location, parts] of byLocation) {
    await withFile(await find(location, parts[0].what, sources), async (file) => {
      for (const { tensor, what, needed, offset, length } of parts) {
        if (
          !Number.isInteger(offset) ||
          offset < 0 ||
          length !== needed ||
          offset + length > file.size
        ) {
          throw new OnnxError(
            `${what} needs ${needed} bytes, and claims ${length} from offset ${offset} of ` +
              `${quote(location)}, whose size is ${file.size}. ${identify(await file.read(0, 1024)) ?? 'One of the files is truncated or corrupt.'}`,
          );
        }
        if (initialisers.has(tensor)) await attachData(tensor, file, offset, length);
        else tensor.rawData = await file.read(offset, length);
      }
    });
  }
}

interface Part {
  readonly tensor: onnx.ITensorProto;
  readonly what: string;
  readonly needed: number;
  readonly offset: number;
  readonly length: number;
}

function tensorsOf(graph: onnx.IGraphProto): onnx.ITensorProto[] {
  const attributes = graph.node!.flatMap((node) => node.attribute!);
  const sparse = [
    ...graph.sparseInitializer!,
    ...attributes.flatMap(({ sparseTensor }) => sparseTensor ?? []),
  ];
  return [
    ...graph.initializer!,
    ...attributes.flatMap(({ t }) => t ?? []),
    ...sparse.flatMap(({ values, indices }) => [values ?? [], indices ?? []].flat()),
  ];
}

async function find(
  location: string,
  what: string,
  { path, given = {} }: WeightSources,
): Promise<PathOrBytes> {
  const refuse = (problem: string): never => {
    throw new OnnxError(`${what} has its external data in ${quote(location)}, ${problem}`);
  };
  const outside = (): never =>
    refuse("which is outside the model's folder. Such a path is never read.");
  if (/^([/\\]|[a-z]+:)|\0/i.test(location) || location.split(/[/\\]/).includes('..')) outside();
  if (Object.hasOwn(given, location)) return given[location];
  if (path === undefined) {
    return refuse(
      'but a model given as bytes has no folder. Pass its path, or that file in externalData.',
    );
  }

  const files = nodeBuiltin('fs/promises', 'Reading external weights');
  const { dirname, join, sep } = nodeBuiltin('path');
  const folder = await files.realpath(dirname(await toPath(path)));
  const missing = (): never => refuse('which is missing. Keep that file beside the model.');
  // A symbolic link may lead anywhere, so judge the place that it ends at.
  const real = await files.realpath(join(folder, location)).catch(missing);
  // In the Hugging Face cache, the model and its weights are both links into one other folder.
  const realFolder = dirname(await files.realpath(await toPath(path)));
  if (![folder, realFolder].some((each) => real.startsWith(join(each, sep)))) outside();
  return (await files.stat(real)).isFile() ? real : refuse('which is not a regular file.');
}
