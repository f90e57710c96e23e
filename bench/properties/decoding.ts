// Work that should follow what is used, and not what there is room for.

import { grad, randn, type Tensor, trace, whileLoop } from 'tracefuse';
import { KvCache } from 'tracefuse/nn';
import { type Findings, type Setting, timeRatio } from './finding.ts';

export async function* cache({ device, budgetMs }: Setting): Findings {
  const [q, kv] = await device.put([randn([1, 9, 1, 64]), randn([1, 3, 1, 64])]);
  const tokenAt = async (filled: number, capacity: number): Promise<() => Promise<unknown>> => {
    const held = new KvCache([1, 3, capacity, 64]);
    const step = (query: Tensor, key: Tensor): Tensor => {
      held.length.assign(filled);
      return held.attend(query, key, key);
    };
    const program = await trace(step, q, kv).compile({ device });
    return async () => (await program(q, kv)).data();
  };
  const roomy = await tokenAt(1000, 32_768);
  yield {
    measure: 'A token after 1,000 others: room for 32,768 over room for 1,024',
    value: await timeRatio(roomy, await tokenAt(1000, 1024), budgetMs),
    atMost: 1.2,
  };
  yield {
    measure: 'A token after 10,000 others, over one after 1,000',
    value: await timeRatio(await tokenAt(10_000, 32_768), roomy, budgetMs),
    atMost: 11,
  };
}

export async function* turns({ device, budgetMs }: Setting): Findings {
  const x = await device.put(randn([1024]));
  const slopesWithin = async (maxTurns: number): Promise<() => Promise<unknown>> => {
    const run = (start: Tensor): Tensor =>
      whileLoop(
        ([, turn]) => turn.lt(20),
        ([y, turn]) => [y.sin(), turn.add(1)],
        [start, start.sum().mul(0)],
        { maxTurns },
      )[0].sum();
    const program = await trace(grad(run), x).compile({ device });
    return async () => (await program(x)).data();
  };
  const value = await timeRatio(await slopesWithin(10_000), await slopesWithin(32), budgetMs);
  yield { measure: 'The gradient of 20 turns: maxTurns of 10,000 over 32', value, atMost: 1.2 };
}
