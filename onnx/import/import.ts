import { isPath, type PathOrBytes } from '../../formats/io/files.ts';
import { withFile } from '../../formats/io/open-file.ts';
import { checkOptions, describe } from '../../tracer/internal.ts';
import { asAuthored } from './authorship/authorship.ts';
import { readModel } from './file/read.ts';
import { foldBatchNorms } from './fold-batch-norm.ts';
import { OnnxModel } from './model.ts';
import { checkIntegers } from './narrowing.ts';
import { packWeights } from './pack-weights.ts';

export interface ImportOptions {
  /** Whether to merge each inference BatchNormalization into the Conv before it. True unless given. */
  readonly foldBatchNorm?: boolean;
  /** Decides whether a float initialiser trains, given what would be decided otherwise. */
  readonly trains?: (name: string, byDefault: boolean) => boolean;
  /** External weight files by the names that the model gives them, where it has no folder. */
  readonly externalData?: Readonly<Record<string, PathOrBytes>>;
  /** The names of values to give in place of the file's outputs. What they do not need is dropped, inputs too. */
  readonly outputs?: readonly string[];
}

/** Reads an ONNX model of opset 7 to 27 as a layer, whose parameters are those that its author trained. */
export async function importOnnx(
  source: PathOrBytes,
  options: ImportOptions = {},
): Promise<OnnxModel> {
  checkOptions('importOnnx', options, ['foldBatchNorm', 'trains', 'externalData', 'outputs']);
  const { foldBatchNorm = true, trains, externalData, outputs } = options;
  if (
    outputs !== undefined &&
    !(
      Array.isArray(outputs) &&
      outputs.length > 0 &&
      outputs.every((name) => typeof name === 'string')
    )
  )
    throw new TypeError(
      `importOnnx: outputs is a list of one name or more, not ${describe(outputs)}.`,
    );
  return withFile(source, async (file) => {
    const model = await readModel(
      file,
      {
        path: isPath(source) ? source : undefined,
        given: externalData,
      },
      outputs,
    );
    checkIntegers(model);
    const authored = packWeights(asAuthored(model));
    return new OnnxModel(foldBatchNorm ? foldBatchNorms(authored) : authored, trains);
  });
}
