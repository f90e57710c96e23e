import type { Alias, Graph } from '../../ir/graph.ts';
import type { TensorType } from '../../ir/types.ts';
import type { Cell } from '../cell.ts';
import { currentTrace, withTrace } from './context.ts';
import { Session, Trace, type TraceOptions } from './trace.ts';

export interface Recording {
  /**
   * From (...parameters, ...captured) to (...results, ...new values of assigned inputs). It has no
   * aliases of its own, so that it can serve as a region.
   */
  readonly graph: Graph;
  readonly captured: readonly Cell[];
  /** Which outputs are to be assigned to which inputs. */
  readonly aliases: readonly Alias[];
  readonly checksFinite: boolean;
}

export interface RecordOptions extends TraceOptions {
  /** Starts afresh in this session, instead of nesting in whatever trace is open. */
  readonly session?: Session;
  readonly names?: readonly string[];
}

/** Records what `body` does with parameters of the given types. Nothing is computed or assigned. */
export function record(
  types: readonly TensorType[],
  body: (parameters: Cell[], trace: Trace) => readonly Cell[],
  options: RecordOptions = {},
): Recording {
  const parent = options.session ? undefined : currentTrace();
  const session = options.session ?? parent?.session ?? new Session(false);
  const trace = new Trace(session, parent, options);
  try {
    const parameters = types.map((type, i) => trace.parameter(type, options.names?.[i]));
    session.journal?.note('a function', [], parameters);
    const graph = withTrace(trace, () => {
      const results = body(parameters, trace);
      session.journal?.note('return', results, []);
      return trace.finish(results);
    });
    return {
      graph: { inputs: graph.inputs, nodes: graph.nodes, outputs: graph.outputs, aliases: [] },
      captured: trace.captured,
      aliases: graph.aliases,
      checksFinite: session.checksFinite,
    };
  } finally {
    trace.isOpen = false;
  }
}
