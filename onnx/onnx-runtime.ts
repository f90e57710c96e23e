import type * as Runtime from 'onnxruntime-node';
import { fromFileBytes } from '../formats/io/elements.ts';
import { messageOf } from '../formats/io/errors.ts';
import { isNarrow, type DType } from '../ir/dtypes.ts';
import { encode } from '../ir/storage.ts';
import type { Shape } from '../ir/types.ts';
import type { Tensor } from '../tracer/index.ts';
import { optionalPackage } from '../tracer/internal.ts';
import { OnnxError } from './errors.ts';

/** An output of ONNX Runtime. */
export interface Result {
  readonly shape: Shape;
  readonly values: ArrayLike<number>;
}

const typeNames = {
  f32: 'float32',
  f16: 'float16',
  f64: 'float64',
  i32: 'int32',
  u32: 'uint32',
  i8: 'int8',
  u8: 'uint8',
  bool: 'bool',
} as const satisfies Record<Exclude<DType, 'bf16'>, Runtime.Tensor.Type>;

async function loadRuntime(): Promise<typeof Runtime> {
  type Loaded = typeof Runtime & { default?: typeof Runtime };
  const loaded = await optionalPackage<Loaded>('onnxruntime-node', 'verifyOnnx');
  return loaded.InferenceSession ? loaded : loaded.default!;
}

export async function openSession(model: Uint8Array | string): Promise<Runtime.InferenceSession> {
  const { InferenceSession } = await loadRuntime();
  try {
    return await InferenceSession.create(model as Uint8Array, { logSeverityLevel: 4 });
  } catch (cause) {
    throw new OnnxError(`ONNX Runtime cannot load the model: ${messageOf(cause)}`, { cause });
  }
}

/** Takes the inputs, and gives the outputs, in the model's order. */
export async function runSession(
  session: Runtime.InferenceSession,
  inputs: readonly Tensor[],
): Promise<Result[]> {
  const runtime = await loadRuntime();
  const feeds = await Promise.all(
    session.inputMetadata.map(async (declared, i) => {
      const { dtype, shape } = inputs[i];
      if (dtype === 'bf16') {
        throw new OnnxError(
          'ONNX Runtime takes no bf16 from JavaScript. Trace with f32 inputs, and cast inside.',
        );
      }
      const data = await inputs[i].data();
      const feed =
        dtype === 'i32' && declared.isTensor && declared.type === 'int64'
          ? new runtime.Tensor('int64', BigInt64Array.from(Array.from(data, BigInt)), shape)
          : new runtime.Tensor(
              typeNames[dtype],
              isNarrow(dtype) ? new Uint16Array(encode(data, dtype).buffer, 0, data.length) : data,
              shape,
            );
      return [declared.name, feed] as const;
    }),
  );
  const outputs = await session.run(Object.fromEntries(feeds));
  return session.outputNames.map((name) => ({
    shape: outputs[name].dims,
    values: valuesOf(outputs[name]),
  }));
}

function valuesOf({ type, data }: Runtime.Tensor): ArrayLike<number> {
  if (data instanceof BigInt64Array) return Array.from(data, Number);
  if (type !== 'float16') return data as ArrayLike<number>;
  const { buffer, byteOffset, byteLength } = data as Uint16Array;
  return fromFileBytes(new Uint8Array(buffer, byteOffset, byteLength), 'f16');
}
