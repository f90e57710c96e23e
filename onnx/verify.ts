import type { InferenceSession } from 'onnxruntime-node';
import { messageOf, quote } from '../formats/io/errors.ts';
import { isPath, type PathOrBytes, readBytes, toPath } from '../formats/io/files.ts';
import { withFile } from '../formats/io/open-file.ts';
import { type DType, isFloat } from '../ir/dtypes.ts';
import { lengthsNear, sizeAt } from '../ir/sizes/axes.ts';
import type { Demands } from '../ir/sizes/lengths.ts';
import { formatType, sameShape, type Shape } from '../ir/types.ts';
import { leastLengths } from '../tracer/compile/generalise.ts';
import { type DeviceChoice, Rng, type Tensor, trace } from '../tracer/index.ts';
import { checkOptions, emitAll } from '../tracer/internal.ts';
import { OnnxError } from './errors.ts';
import { openSession, type Result, runSession } from './onnx-runtime.ts';
import {
  type AnyTraced,
  inputsAmong,
  inputShapes,
  recordInference,
  type Recording,
} from './recording.ts';

export interface VerifyOptions {
  /** The arguments to compare on. By default random ones, at several sizes of any dynamic axis. */
  readonly inputs?: readonly unknown[];
  /** The largest difference allowed, as a share of an output's largest value. */
  readonly tolerance?: number;
  /** Where the traced model runs. */
  readonly device?: DeviceChoice;
}

export interface Verification {
  /** The largest absolute difference in any output. */
  readonly maxError: number;
  /** The shapes of the inputs in each comparison. */
  readonly shapes: readonly (readonly Shape[])[];
}

const tolerances: Partial<Record<DType, number>> = { bf16: 1e-1, f16: 2e-2, f32: 2e-4, f64: 1e-5 };

/** Outputs near zero still carry the rounding of the larger numbers that made them. */
const smallestScale = 0.01;

/** Runs an ONNX model in ONNX Runtime beside the traced one, and throws unless they agree. */
export async function verifyOnnx(
  traced: AnyTraced,
  model: PathOrBytes,
  options: VerifyOptions = {},
): Promise<Verification> {
  checkOptions('verifyOnnx', options, ['inputs', 'tolerance', 'device']);
  const given = options.inputs && inputsAmong([options.inputs].flat()).leaves;
  const general = recordInference(
    'verifyOnnx',
    traced,
    given?.map(({ shape }) => shape),
  );
  const [first, ...others] = general.demands
    ? atSomeLengths(traced, general, general.demands)
    : [general];
  if (first.drawsRandomNumbers) {
    throw new OnnxError('verifyOnnx: the model draws random numbers, so no two runs of it agree.');
  }
  const session = await openSession(await (isPath(model) ? existing(model) : readBytes(model)));
  try {
    checkCounts(first, session);
    const recordings =
      given || general.demands
        ? [first, ...others]
        : [first, ...atOtherSizes(traced, first, session)];
    let maxError = 0;
    for (const recording of recordings) {
      const inputs = given ?? randomInputs(recording);
      const expected = await runRecording(recording, inputs, options.device);
      for (const [i, actual] of (await runSession(session, inputs)).entries()) {
        const place = `output ${quote(session.outputNames[i])} for ${inputs.map(formatType).join(', ')}`;
        maxError = Math.max(maxError, await compare(actual, expected[i], place, options.tolerance));
      }
    }
    return { maxError, shapes: recordings.map(inputShapes) };
  } catch (cause) {
    if (cause instanceof OnnxError) throw cause;
    throw new OnnxError(`verifyOnnx: the model does not run: ${messageOf(cause)}`, { cause });
  } finally {
    await session.release();
  }
}

/** By its path, ONNX Runtime finds the weights that lie beside a model. */
function existing(model: string | URL): Promise<string> {
  return withFile(model, () => toPath(model));
}

function checkCounts(
  { inputPaths, outputPaths }: Recording,
  { inputNames, outputNames }: InferenceSession,
): void {
  if (inputNames.length === inputPaths.length && outputNames.length === outputPaths.length) return;
  throw new OnnxError(
    `verifyOnnx: the file has ${inputNames.length} input(s) and ${outputNames.length} output(s), ` +
      `but the traced model has ${inputPaths.length} and ${outputPaths.length}.`,
  );
}

/** Traces at the least lengths that the named axes take, and at longer ones. */
function atSomeLengths(traced: AnyTraced, general: Recording, demands: Demands): Recording[] {
  const least = leastLengths(demands) ?? lengthsNear(demands.axes);
  return [least, leastLengths(demands, Math.max(...least.values()) + 4) ?? least].map((lengths) =>
    recordInference(
      'verifyOnnx',
      traced,
      inputShapes(general).map((shape) => shape.map((size) => sizeAt(size, lengths))),
    ),
  );
}

/** A trace at one other length of every dynamic axis, if the model takes any. */
function atOtherSizes(traced: AnyTraced, first: Recording, session: InferenceSession): Recording[] {
  const declared = session.inputMetadata.map((input) => (input.isTensor ? input.shape : []));
  if (!declared.flat().some((dim) => typeof dim === 'string')) return [];
  for (const change of [
    (n: number) => n + 2,
    (n: number) => Math.max(n - 1, 1),
    (n: number) => 2 * n,
  ]) {
    const shapes = inputShapes(first).map((shape, i) =>
      shape.map((length, axis) =>
        typeof declared[i][axis] === 'string' ? change(length) : length,
      ),
    );
    try {
      return [recordInference('verifyOnnx', traced, shapes)];
    } catch {
      // The model has a longest length, or needs a multiple of something.
    }
  }
  return [];
}

function randomInputs({ graph, inputPaths }: Recording): Tensor[] {
  const rng = new Rng(0);
  return graph.inputs.slice(0, inputPaths.length).map(({ shape, dtype }) => {
    const values = isFloat(dtype)
      ? rng.randn(shape)
      : rng.randInt(0, dtype === 'bool' ? 2 : 8, shape);
    return values.cast(dtype);
  });
}

async function runRecording(
  { graph, captured }: Recording,
  inputs: readonly Tensor[],
  device?: DeviceChoice,
): Promise<Tensor[]> {
  const run = await trace((operands: Tensor[]) =>
    emitAll('verifyOnnx', operands, (b, values) => b.inline(graph, values)),
  ).compile({ device });
  try {
    return await run([...inputs, ...captured].map((operand) => operand.clone()));
  } finally {
    run.dispose();
  }
}

async function compare(
  actual: Result,
  expected: Tensor,
  place: string,
  tolerance?: number,
): Promise<number> {
  if (!sameShape(actual.shape, expected.shape)) {
    throw new OnnxError(
      `verifyOnnx: ${place} has shape [${actual.shape.join(',')}] in ONNX Runtime, but is ${formatType(expected)} here.`,
    );
  }
  const wanted = await expected.data();
  let scale = smallestScale;
  for (const value of wanted) if (Number.isFinite(value)) scale = Math.max(scale, Math.abs(value));
  const allowed = isFloat(expected.dtype) ? scale * (tolerance ?? tolerances[expected.dtype]!) : 0;
  let worst = 0;
  for (const [i, value] of wanted.entries()) {
    const found = actual.values[i];
    const error = found === value || Object.is(found, value) ? 0 : Math.abs(found - value);
    if (!(error <= allowed)) {
      throw new OnnxError(
        `verifyOnnx: element ${i} of ${place} is ${found} in ONNX Runtime, but ${value} here. ` +
          'If the weights have changed since the export, export again.',
      );
    }
    worst = Math.max(worst, error);
  }
  return worst;
}
