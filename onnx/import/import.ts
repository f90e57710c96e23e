import { isPath, parseFile, type PathOrBytes } from '../../formats/io/files.ts';
import { checkOptions } from '../../tracer/internal.ts';
import { asAuthored } from './authorship/authorship.ts';
import { readModel } from './file/read.ts';
import { foldBatchNorms } from './fold-batch-norm.ts';
import { OnnxModel } from './model.ts';
import { checkIntegers } from './narrowing.ts';

export interface ImportOptions {
  /** Whether to merge each inference BatchNormalization into the Conv before it. True unless given. */
  readonly foldBatchNorm?: boolean;
  /** Decides whether a float initialiser trains, given what would be decided otherwise. */
  readonly trains?: (name: string, byDefault: boolean) => boolean;
  /** External weight files by the names that the model gives them, where it has no folder. */
  readonly externalData?: Readonly<Record<string, PathOrBytes>>;
}

/** Reads an ONNX model of opset 11 to 23 as a layer, whose parameters are those that its author trained. */
export async function importOnnx(
  source: PathOrBytes,
  options: ImportOptions = {},
): Promise<OnnxModel> {
  checkOptions('importOnnx', options, ['foldBatchNorm', 'trains', 'externalData']);
  const { foldBatchNorm = true, trains, externalData } = options;
  return parseFile(source, async (bytes) => {
    const model = await readModel(bytes, {
      path: isPath(source) ? source : undefined,
      given: externalData,
    });
    checkIntegers(model);
    const authored = asAuthored(model);
    return new OnnxModel(foldBatchNorm ? foldBatchNorms(authored) : authored, trains);
  });
}
