import { dim, spec, type Tensor, trace } from '../../tracer/index.ts';
import type { Pretrained, PretrainedOptions } from '../load.ts';
import type { ModelInputs } from '../model.ts';
import {
  type BatchOptions,
  padded,
  type Text,
  type Tokens,
  tokensOfAll,
  workingsOf,
} from '../text/tokenizer.ts';
import { letOthersRun } from './turns.ts';

export interface TextTaskOptions extends PretrainedOptions, BatchOptions {}

/** Enough rows for the matmuls, and few enough for their results to stay in the cache. */
const batchTokens = 1024;

/** Positions in `rows`, in groups of like lengths. */
function byLength(rows: readonly Tokens[]): number[][] {
  const groups: number[][] = [];
  for (const at of [...rows.keys()].sort((a, b) => rows[b].ids.length - rows[a].ids.length)) {
    const last = groups.at(-1);
    const longest = last ? rows[last[0]].ids.length : Infinity;
    const fits =
      last && (last.length + 1) * longest <= batchTokens && rows[at].ids.length >= 0.75 * longest;
    if (fits) last.push(at);
    else groups.push([at]);
  }
  return groups;
}

/** A function of texts that gives a row of numbers for each. It is one program, whatever their number and lengths. */
export async function overTexts(
  caller: string,
  { tokenizer }: Partial<Pretrained>,
  context: number,
  { device, truncate }: TextTaskOptions,
  f: (ids: Tensor, inputs: ModelInputs & { mask: Tensor }) => Tensor,
): Promise<{
  run(texts: readonly Text[], options: BatchOptions): Promise<Float32Array[]>;
  dispose(): void;
}> {
  const own = workingsOf(caller, tokenizer);
  const tokens = spec(['batch', dim('time', { max: context })], 'i32');
  const program = await trace(
    (ids: Tensor, mask: Tensor, types: Tensor) => f(ids, { mask, types }).cast('f32'),
    tokens,
    tokens,
    tokens,
  ).compile({ device });
  return {
    dispose: () => program.dispose(),
    async run(texts, options) {
      const rows = tokensOfAll(own, texts, { truncate, ...options }, context);
      const results: Float32Array[] = [];
      for (const group of byLength(rows)) {
        const { ids, mask, types } = padded(
          group.map((at) => ({ types: [], ...rows[at] })),
          tokenizer!.padId,
        );
        const result = await program(ids, mask, types!);
        const [data, width] = [(await result.data()) as Float32Array, result.shape[1]];
        result.dispose();
        await letOthersRun();
        group.forEach((at, row) => (results[at] = data.subarray(row * width, (row + 1) * width)));
      }
      return results;
    },
  };
}
