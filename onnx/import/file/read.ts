import proto, { type onnx } from 'onnx-proto';
import { identify } from '../../../formats/io/bytes.ts';
import { messageOf, quote } from '../../../formats/io/errors.ts';
import type { OpenFile } from '../../../formats/io/open-file.ts';
import { lastOpset, typeCodes } from '../../element-types.ts';
import { OnnxError } from '../../errors.ts';
import type { Description, InputType } from '../description.ts';
import { isSupported } from '../operators/table.ts';
import { loadExternalData, type WeightSources } from './external.ts';
import { cutAt } from './cut.ts';
import { fileTypeOf, heldAs } from './element-types.ts';
import { deepestNesting, heldGraphs, withFunctionsInlined } from './functions.ts';
import { GraphReader, isStandard, operatorOf } from './graphs.ts';
import { readMetadata } from './metadata.ts';
import { skeletonOf } from './skeleton.ts';
import { attachData, toNumber } from './tensors.ts';

const firstOpset = 7;

/** Decodes a model, and refuses whatever is wrong with it that does not depend on input shapes. */
export async function readModel(
  file: OpenFile,
  sources: WeightSources,
  outputs?: readonly string[],
): Promise<Description> {
  const { bytes, parts } = await skeletonOf(file);
  const model = decode(bytes);
  const listed = [...model.graph!.initializer!];
  const main = withFunctionsInlined(model, bytes);
  if (outputs) cutAt(main, outputs);
  const graphs = graphsWithin(main, 0);
  checkOperators(graphs);
  const opset = opsetOf(model, graphs);
  const used = new Set(main.initializer);
  for (const [at, { offset, length }] of parts)
    if (used.has(listed[at])) await attachData(listed[at], file, offset, length);
  await loadExternalData(graphs, sources);

  const reader = new GraphReader();
  const graph = reader.read(main);
  const fed = new Set(graph.inputs);
  const inputs = main.input!.filter(({ name }) => fed.has(name!)).map(inputTypeOf);
  const wide = [...main.input!, ...main.output!].filter(
    ({ type }) => type?.tensorType?.elemType === typeCodes.i64,
  );
  const metadata = {
    producer: model.producerName!,
    model: new Map(model.metadataProps!.map(({ key, value }) => [key!, value!])),
    ...readMetadata(bytes),
  };
  const { initialisers, constants } = reader;
  const widePorts = new Set(wide.map(({ name }) => name!));
  return { opset, inputs, widePorts, metadata, graph, initialisers, constants };
}

function decode(bytes: Uint8Array): onnx.IModelProto {
  const otherFormat = bytes.length > 0 && identify(bytes);
  if (otherFormat) throw new OnnxError(`this is not an ONNX model. ${otherFormat}`);
  let problem: string;
  try {
    // Node's Buffer would be given a reader that lets a string run past the end.
    const model = proto.onnx.ModelProto.decode(
      new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length),
    );
    if (model.graph?.output?.length) return model;
    problem = model.graph ? 'its graph has no outputs' : 'it has no graph';
  } catch (error) {
    problem = messageOf(error);
  }
  throw new OnnxError(`this is truncated, corrupt or not an ONNX model (${problem}).`);
}

function graphsWithin(graph: onnx.IGraphProto, depth: number): onnx.IGraphProto[] {
  if (depth > deepestNesting)
    throw new OnnxError(`its graphs nest more than ${deepestNesting} deep.`);
  const held = graph.node!.flatMap(heldGraphs);
  return [graph, ...held.flatMap((inner) => graphsWithin(inner, depth + 1))];
}

function checkOperators(graphs: readonly onnx.IGraphProto[]): void {
  const counts = new Map<string, number>();
  for (const name of graphs.flatMap((graph) => graph.node!.map(operatorOf))) {
    if (!isSupported(name)) counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  if (counts.size === 0) return;
  const listed = [...counts].map(
    ([name, count]) => quote(name) + (count > 1 ? ` (${count} nodes)` : ''),
  );
  throw new OnnxError(
    `the model has unsupported operators: ${listed.sort().join(', ')}. Export it again without ` +
      'them, or cut the graph before them with { outputs }, and do that part in your own code.',
  );
}

function opsetOf(model: onnx.IModelProto, graphs: readonly onnx.IGraphProto[]): number {
  const named = [model, ...model.functions!].flatMap(({ opsetImport }) => opsetImport!);
  const standard = named.find(({ domain }) => isStandard(domain));
  const needsOne = graphs.some((graph) => graph.node!.some(({ domain }) => isStandard(domain)));
  if (!standard && !needsOne && named.length > 0) return lastOpset;
  if (!standard) throw new OnnxError('the model names no opset. The file is truncated or corrupt.');
  const opset = toNumber(standard.version!);
  if (opset >= firstOpset && opset <= lastOpset) return opset;
  throw new OnnxError(
    `the model is at opset ${opset}, and opsets ${firstOpset} to ${lastOpset} are supported. ` +
      'Export it at one of those, or convert it with onnx.version_converter.',
  );
}

function inputTypeOf({ name, type }: onnx.IValueInfoProto): InputType {
  const what = `the input ${quote(name!)}`;
  if (!type?.tensorType)
    throw new OnnxError(
      `${what} is not a tensor. Sequences, maps and optionals are not supported.`,
    );
  const shape = type.tensorType.shape?.dim!.map((dim) => {
    const length = Object.hasOwn(dim, 'dimValue') ? toNumber(dim.dimValue!) : -1;
    return length >= 0 ? length : (dim.dimParam ?? '');
  });
  return { name: name!, dtype: heldAs(fileTypeOf(type.tensorType.elemType!, what)), shape };
}
