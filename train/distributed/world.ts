import { treeMap } from '../../tracer/index.ts';
import { checkOptions, treeNode } from '../../tracer/internal.ts';
import { countExamples, subset } from '../data/derive.ts';
import { DataLoader } from '../data/loader.ts';
import { Channel } from './channel.ts';
import { allReduce, synchronize, type ReduceOp } from './collectives.ts';
import type { Mpi } from './mpi.ts';

/** The processes of one job. All of them must make the same calls, in the same order. */
export class World {
  /** @internal */
  readonly [treeNode] = false;
  /** This process's number, from 0. */
  readonly rank: number;
  readonly size: number;
  readonly #channel?: Channel;

  /** @internal */
  constructor(mpi?: Mpi) {
    this.rank = mpi?.rank ?? 0;
    this.size = mpi?.size ?? 1;
    this.#channel = mpi && new Channel(mpi);
  }

  /** Gives every model and optimiser in a tree the values that it has on rank 0, in place. */
  async synchronize<Tree>(tree: Tree): Promise<Tree> {
    if (this.#channel) await synchronize(this.#channel, tree);
    return tree;
  }

  /**
   * This rank's share of a tree of tensors, a data set, a loader or a list: every `size`th example. Where
   * they do not divide evenly, the first few are used twice, so that all shares are equal.
   */
  shard<const Data>(data: Data): Data {
    if (this.size === 1) return data;
    if (data instanceof DataLoader) return data.over(this.shard(data.examples)) as Data;
    const count = countExamples('world.shard', data);
    const share = new Int32Array(Math.ceil(count / this.size));
    return subset(
      data,
      share.map((_, index) => (index * this.size + this.rank) % count),
    );
  }

  /** A tree with each tensor, typed array and number summed over all ranks, or combined by `op`. */
  async allReduce<Tree>(tree: Tree, options: { readonly op?: ReduceOp } = {}): Promise<Tree> {
    checkOptions('allReduce', options, ['op']);
    const { op = 'sum' } = options;
    if (!['sum', 'mean', 'max', 'min'].includes(op)) {
      throw new RangeError(`allReduce: op must be 'sum', 'mean', 'max' or 'min', but is ${op}.`);
    }
    return this.#channel ? allReduce(this.#channel, tree, op) : treeMap((t) => t.clone(), tree);
  }

  /** Says that this rank has nothing more to send. The end of the process does the same. */
  close(): void {
    this.#channel?.close();
  }
}
