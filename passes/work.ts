import type { Graph } from '../ir/graph.ts';

/** A graph, and the name of the pass that gave it. */
export interface Stage {
  readonly name: string;
  readonly graph: Graph;
}

/** Compiling, as steps between which the caller may let other things run. Passes report theirs. */
export type Work<Result> = Generator<Stage | undefined, Result>;

export function finish<Result>(work: Work<Result>): Result {
  for (;;) {
    const { done, value } = work.next();
    if (done) return value;
  }
}

export function* inOrder(graph: Graph, passes: readonly ((graph: Graph) => Graph)[]): Work<Graph> {
  for (const pass of passes) {
    yield;
    graph = pass(graph);
  }
  return graph;
}
