import { sigmoid, softmax } from '../../nn/index.ts';
import { spec, type Tensor, trace } from '../../tracer/index.ts';
import { refuseUnknown } from '../checks.ts';
import type { Config } from '../config.ts';
import { loadingOptions, modelFor, type Source } from '../load.ts';
import { TextModel } from '../model.ts';
import { type Picture, type Processor, processorFile } from '../pictures/processor.ts';
import type { BatchOptions, Text } from '../text/tokenizer.ts';
import { overTexts, type TextTaskOptions } from './batches.ts';

export interface Prediction {
  readonly label: string;
  readonly score: number;
}

export interface Classify {
  /** For each text, pair of texts or picture: every label, the best first. */
  (inputs: readonly Text[] | readonly Picture[], options?: BatchOptions): Promise<Prediction[][]>;
  /** Frees its compiled code. */
  dispose(): void;
}

const batchPictures = 8;

/** As the pipelines of transformers score. */
function scoring(config: Config): (logits: Tensor) => Tensor {
  const problem = config.text('problem_type', '');
  if (problem === 'regression') return (logits) => logits;
  return (logits) =>
    problem === 'multi_label_classification' || logits.shape[1] === 1
      ? sigmoid(logits)
      : softmax(logits);
}

async function overPictures(
  processor: Processor,
  { device }: TextTaskOptions,
  f: (pixels: Tensor) => Tensor,
): Promise<{ run(pictures: readonly Picture[]): Promise<Float32Array[]>; dispose(): void }> {
  const program = await trace((pixels: Tensor) => f(pixels).cast('f32')).compile({ device });
  // The processor's size is known once it has had a picture.
  let warming: Promise<void> | undefined;
  return {
    dispose: () => program.dispose(),
    async run(pictures) {
      const results: Float32Array[] = [];
      for (let start = 0; start < pictures.length; start += batchPictures) {
        const pixels = await processor.batch(pictures.slice(start, start + batchPictures));
        await (warming ??= program.warm(spec(['batch', ...pixels.shape.slice(1)])));
        for (const row of await (await program(pixels)).array(2))
          results.push(Float32Array.from(row as number[]));
        pixels.dispose();
      }
      return results;
    },
  };
}

/** A function that labels texts, pairs of texts or pictures, whichever the model takes. */
export async function classifier(source: Source, options: TextTaskOptions = {}): Promise<Classify> {
  refuseUnknown('classifier', options, [...loadingOptions, 'truncate']);
  const loaded = await modelFor('classifier', source, options);
  const { model, processor } = loaded;
  const { source: name, config, architecture, task } = model.origin();
  if (task !== 'examples') {
    const advice =
      task === 'tokens'
        ? 'It labels each token: use model.forward.'
        : 'Load it with { labels }, and train it.';
    throw new TypeError(
      `classifier: ${name} is a ${architecture.heads[task]!.name}, with no head that labels whole examples. ${advice}`,
    );
  }
  if (!(model instanceof TextModel) && !processor)
    throw new Error(`classifier: pictures need a processor, and ${name} has no ${processorFile}.`);
  const [score, labels] = [scoring(config), config.section('id2label')];
  const { run, dispose } =
    model instanceof TextModel
      ? await overTexts('classifier', loaded, model.context, options, (ids, inputs) =>
          score(model.forward(ids, inputs)),
        )
      : await overPictures(processor!, options, (pixels) => score(model.forward(pixels)));
  const classify = async (
    inputs: readonly unknown[],
    each: BatchOptions = {},
  ): Promise<Prediction[][]> => {
    if (!Array.isArray(inputs))
      throw new TypeError('classify takes a list. For one text or picture, give [it].');
    return (await run(inputs, each)).map((scores) =>
      Array.from(scores, (score, id) => ({
        label: labels.text(String(id), `LABEL_${id}`),
        score,
      })).sort((a, b) => b.score - a.score),
    );
  };
  return Object.assign(classify, { dispose });
}
