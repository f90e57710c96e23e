import { quote } from '../../formats/io/errors.ts';
import { isPath, toPath, writeAtomically } from '../../formats/io/files.ts';
import type { Value } from '../../ir/graph.ts';
import { checkOptions, describe } from '../../tracer/internal.ts';
import { type ElementType, lastOpset, narrowed } from '../element-types.ts';
import { OnnxError } from '../errors.ts';
import { allNodes, type AnyTraced, recordInference, type Recording } from '../recording.ts';
import { wideValues } from '../wide-ports.ts';
import { type Body, pruned, type Wire } from './body.ts';
import { makeDynamic } from './probing/merge.ts';
import type { General } from './probing/generalise.ts';
import type { Probe } from './probing/probes.ts';
import { type DynamicDims, encodeModel } from './encode.ts';
import { dimsOf, recordNamed, withSizesComputed } from './named.ts';
import { padsTooFar } from './padding.ts';
import {
  type ExportOptions,
  shapesAt,
  type Signature,
  signatureOf,
  type Sizes,
  tracedSizes,
} from './signature.ts';
import { isEmpty, newWriter } from './translate.ts';
import { Weights } from './weights.ts';
import { firstOpset, type Writer } from './writer.ts';

/** Writes a traced model, in inference mode and with its present weights, as ONNX. */
export async function exportOnnx(
  traced: AnyTraced,
  options: ExportOptions = {},
): Promise<Uint8Array> {
  checkOptions('exportOnnx', options, [
    'dynamicBatch',
    'dynamicAxes',
    'inputNames',
    'outputNames',
    'opset',
    'int64',
    'externalData',
  ]);
  const { opset = firstOpset, int64 = false, externalData } = options;
  if (!Number.isInteger(opset) || opset < firstOpset || opset > lastOpset)
    throw new RangeError(
      `exportOnnx: opset is a whole number from ${firstOpset} to ${lastOpset}, not ${describe(opset)}.`,
    );
  if (typeof int64 !== 'boolean')
    throw new TypeError(`exportOnnx: int64 is true or false, not ${describe(int64)}.`);
  if (externalData !== undefined && !isPath(externalData))
    throw new TypeError(
      `exportOnnx: externalData is the path of a file, such as 'out/model.onnx.data', not ${describe(externalData)}.`,
    );
  const recording = recordInference('exportOnnx', traced);
  if (recording.outputPaths.length === 0)
    throw new OnnxError('exportOnnx: the model returns no tensor.');
  const signature = signatureOf(recording, options);

  const weights = new Weights();
  const write: Write = (recorded) => writeRecording(recorded, weights, opset, int64);
  const sizes = tracedSizes(signature.inputs);
  const named = sizes.size > 0 ? recordNamed(traced, signature.inputs, sizes) : recording;
  if (!named && recording.demands) {
    throw new OnnxError(
      'exportOnnx: the model cannot take those dynamic axes beside its named ones. Name them in its specs to see why.',
    );
  }
  const { body, dynamicDims } = named
    ? writeNamed(named, signature, write)
    : writeProbed(traced, recording, signature, write);
  await weights.load();
  const { model, outside } = encodeModel(body, {
    opset,
    location: externalData && (await toPath(externalData)).split(/[/\\]/).at(-1),
    inputNames: signature.inputs.map(({ name }) => name),
    outputNames: signature.outputs.map(({ name }) => name),
    dynamicDims,
    fixed: weights.fixedNames(),
  });
  if (externalData) await writeAtomically(externalData, outside);
  return model;
}

type Write = (recording: Recording) => Body;

interface Written {
  readonly body: Body;
  readonly dynamicDims: DynamicDims;
}

function writeNamed(recording: Recording, signature: Signature, write: Write): Written {
  const body = withSizesComputed(write(recording));
  return { body, dynamicDims: dimsOf(body, signature) };
}

/** For a model that does JavaScript arithmetic on the length of a dynamic axis. */
function writeProbed(
  traced: AnyTraced,
  recording: Recording,
  signature: Signature,
  write: Write,
): Written {
  const probeOf = (sizes: Sizes, recorded: Recording): Probe => ({
    sizes,
    body: write(recorded),
    degenerate: allNodes(recorded.graph).filter(
      (node) => node.outputs.some(isEmpty) || padsTooFar(node),
    ).length,
  });
  const general = makeDynamic(probeOf(tracedSizes(signature.inputs), recording), (sizes) =>
    probeOf(sizes, recordInference('exportOnnx', traced, shapesAt(signature.inputs, sizes))),
  );
  return { body: general.body, dynamicDims: nameDims(general, signature) };
}

function writeRecording(
  recording: Recording,
  weights: Weights,
  opset: number,
  int64: boolean,
): Body {
  const isWide = (value: Value): boolean =>
    wideValues.has(value) || (int64 && value.dtype === 'i32');
  const { graph, inputPaths, captured } = recording;
  const inputs = inputPaths.map((_, i): Wire => ({
    type: isWide(graph.inputs[i]) ? 'i64' : graph.inputs[i].dtype,
    shape: graph.inputs[i].shape,
  }));
  const readers = new Map(
    graph.nodes.toReversed().flatMap((node) => node.inputs.map((input) => [input, node] as const)),
  );
  const counters = randomCounters(recording);
  const write = (w: Writer): Wire[] => {
    const closedOver = captured.map((tensor, i): Wire => {
      const value = graph.inputs[inputs.length + i];
      if (counters.includes(value)) return randomWords(w, value);
      return {
        type: value.dtype,
        shape: value.shape,
        weight: weights.of(tensor, value, readers.get(value)),
      };
    });
    const cast = (wire: Wire, type: ElementType): Wire =>
      Object.assign(w.cast(wire, type), { shape: wire.shape });
    const given = inputs.map((wire) => cast(wire, narrowed(wire.type)));
    return w
      .inline(graph, [...given, ...closedOver])
      .map((wire, i) => (isWide(graph.outputs[i]) ? cast(wire, 'i64') : wire));
  };
  return pruned(newWriter(opset).body(inputs, write));
}

/** ONNX has no state. That of a random generator is all that can be done without. */
function randomCounters({ assigned, drawsRandomNumbers }: Recording): readonly Value[] {
  const lost = assigned.find(({ dtype }) => !drawsRandomNumbers || dtype !== 'u32');
  if (!lost) return assigned;
  throw new OnnxError(
    `exportOnnx: the model assigns to ${lost.name ? quote(lost.name) : 'a tensor'}, and ONNX ` +
      'keeps nothing between runs. Take that state as an argument, and return its new value.',
  );
}

/** Starts a generator somewhere else on every run, so that draws differ as they do here. */
function randomWords(w: Writer, { shape }: Value): Wire {
  const attributes = { high: { float: 2 ** 31 }, shape: [1, ...shape] };
  const [draws] = w.emit('RandomUniform', [], attributes, ['f32']);
  return Object.assign(w.op('Squeeze', [w.cast(draws, 'u32'), [0]]), { shape });
}

function nameDims({ body, lengths, probes }: General, signature: Signature): DynamicDims {
  const dims = new Map<Wire, (string | undefined)[]>();
  for (const [wire, varying] of lengths) {
    dims.set(
      wire,
      wire.shape?.map((_, axis) => (varying.some((x) => x.axis === axis) ? '' : undefined)) ?? [],
    );
  }
  body.inputs.forEach((wire, i) => dims.set(wire, signature.inputs[i].symbols));
  body.outputs.forEach((wire, i) => {
    const { name, symbols } = signature.outputs[i];
    for (const { axis, samples } of lengths.get(wire)!) {
      const equal = [...probes[0].sizes.keys()].find((symbol) =>
        probes.every(({ sizes }, probe) => sizes.get(symbol) === samples[probe]),
      );
      const given = probes[0].sizes.has(symbols[axis] ?? '') ? undefined : symbols[axis];
      dims.get(wire)![axis] = equal ?? given ?? `${name}_axis${axis}`;
    }
  });
  return dims;
}
