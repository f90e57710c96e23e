import { FormatError } from '../../formats/index.ts';
import { quote } from '../checks.ts';
import type { Config } from '../config.ts';
import { bert, roberta, xlmRoberta } from './bert.ts';
import { distilbert } from './distilbert.ts';
import { gpt2 } from './gpt2.ts';
import { llama, qwen2 } from './llama.ts';
import { resnet } from './resnet.ts';
import { vit } from './vit.ts';
import type { Architecture, Task } from '../model.ts';

/** By `model_type`. */
const architectures = new Map(
  Object.entries({
    bert,
    roberta,
    'xlm-roberta': xlmRoberta,
    distilbert,
    gpt2,
    llama,
    qwen2,
    vit,
    resnet,
  }),
);

/** The family that a config names, and the task of its class if that is one of the family's. */
export function recognise(config: Config): { architecture: Architecture; task: Task | undefined } {
  const [name] = [config.get('architectures') ?? []].flat();
  const taskIn = ({ heads }: Architecture): Task | undefined =>
    name === undefined
      ? 'bare'
      : (Object.keys(heads) as Task[]).find((task) => heads[task]!.name === name);
  const architecture = config.has('model_type')
    ? architectures.get(config.text('model_type'))
    : [...architectures.values()].find((each) => name && taskIn(each));
  if (!architecture) throw unknownArchitecture(config);
  // Code that comes with a model may give a known type another meaning.
  if (config.has('auto_map') && !taskIn(architecture)) throw unknownArchitecture(config);
  config.only({ pruned_heads: undefined, per_layer_config: undefined });
  config.only(
    { quantization_config: undefined },
    'Load the model that it was made from, with { quantize: 8 } or 4.',
  );
  return { architecture, task: taskIn(architecture) };
}

export function unknownArchitecture(config: Config): FormatError {
  const known = [...architectures].map(
    ([type, { heads }]) =>
      `  ${type}: ${Object.values(heads)
        .map(({ name }) => name)
        .join(', ')}`,
  );
  const { architectures: names = [], model_type: type } = config.fields;
  return new FormatError(
    `The architecture ${quote([names].flat()[0] ?? type)} (model_type ${quote(type)}) is not one of these:\n${known.join('\n')}\n` +
      "A model's own code is never run. Export it to ONNX, and use importOnnx from tracefuse/onnx.",
  );
}
