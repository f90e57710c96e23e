import { runEagerly } from '../../device/eager.ts';
import type { Engine } from '../../device/engine.ts';
import { warnOnce } from '../../device/warnings.ts';
import { Builder } from '../../ir/builder.ts';
import { DTypeError, ShapeError, TraceError } from '../../ir/errors.ts';
import type { Alias, Graph, Value } from '../../ir/graph.ts';
import { demandingAs } from '../../ir/sizes/demands.ts';
import { formatType, sameShape } from '../../ir/types.ts';
import { type Cell, isRandomState, resultCells } from '../cell.ts';
import { extendMessage, locate } from '../errors.ts';
import { currentLayer, currentOrigin, currentTrace } from './context.ts';
import type { Recording } from './record.ts';

export type Build<R> = (b: Builder, values: Value[]) => R;

interface ApplyOptions {
  readonly checksFinite?: boolean;
  /** Outside a trace, runs on the default device, wherever the operands are. */
  readonly onDefaultDevice?: boolean;
  /** Results to assign to operands. */
  readonly aliases?: readonly Alias[];
}

/** The one way that anything is computed: added to the open trace, or else run at once. */
export function apply(
  name: string,
  operands: readonly Cell[],
  build: Build<readonly Value[]>,
  options: ApplyOptions = {},
): Cell[] {
  const { aliases = [] } = options;
  if (aliases.length > 1) checkAssignedOnce(name, operands, aliases);
  for (const cell of operands) cell.isFreshPart = false;
  const trace = currentTrace();
  const b = trace?.builder ?? new Builder();
  b.origin = currentOrigin();
  const values = operands.map((cell) => (trace ? trace.valueOf(cell) : b.input(cell)));
  let results: readonly Value[];
  try {
    results = demandingAs(name, () => build(b, values));
  } catch (error) {
    throw explain(name, error);
  }
  if (!trace) return runNow(b.finish(results, aliases), operands, options);
  for (const { input, output } of aliases) trace.assign(operands[input], results[output]);
  const cells = results.map((value) => trace.cellFor(value));
  if (operands.length > 0) trace.session.journal?.note(name, operands, cells);
  return cells;
}

/** Runs a recording with no parameters, outside every trace. */
export function runRecording(name: string, recording: Recording): Cell[] {
  const { graph, captured, aliases } = recording;
  if (aliases.length > 1) checkAssignedOnce(name, captured, aliases);
  for (const cell of captured) cell.isFreshPart = false;
  return runNow(aliases.length > 0 ? { ...graph, aliases } : graph, captured, recording);
}

function runNow(graph: Graph, operands: readonly Cell[], options: ApplyOptions): Cell[] {
  const variables = operands.map((cell) => cell.variable);
  const homes: Engine[] = [];
  for (const cell of options.onDefaultDevice ? [] : operands) {
    // Random state is wherever it was last used, which says nothing of where this work belongs.
    if (cell.variable.engine && !isRandomState(cell)) homes.push(cell.variable.engine);
  }
  const results = runEagerly(graph, variables, homes, options.checksFinite ?? false);
  return resultCells(results, operands, graph.aliases);
}

export function assign(target: Cell, source: Cell): void {
  const types = `${formatType(source)} to ${formatType(target)}`;
  if (!sameShape(target.shape, source.shape)) {
    throw locate(new ShapeError(`assign: cannot assign ${types}. A tensor keeps its shape.`));
  }
  if (target.dtype !== source.dtype) {
    throw locate(new DTypeError(`assign: cannot assign ${types}. Use .cast('${target.dtype}').`));
  }
  if (target.whyFixed) throw locate(new TraceError(`assign: ${target.whyFixed}.`));
  if (target.isFreshPart) {
    warnOnce(
      'slice',
      'a slice is a copy, so assigning to it leaves the tensor that it came from as it was. ' +
        'To change part of x, write x.assign(x.setSlice(start, values)).',
    );
  }
  const trace = currentTrace();
  trace?.session.journal?.note('assign', [target, source], []);
  if (trace) trace.assign(target, trace.valueOf(source));
  else target.assign(source);
}

function checkAssignedOnce(
  name: string,
  operands: readonly Cell[],
  aliases: readonly Alias[],
): void {
  const targets = new Set(aliases.map(({ input }) => operands[input]));
  if (targets.size === aliases.length) return;
  throw new TraceError(
    `${name}: one tensor is assigned under two names (as two arguments, or as an argument and ` +
      'through a closure), so one write would be lost. Pass a clone() for one of them.',
  );
}

/** Makes an error from the IR start with the op that the user called, and say where that was. */
function explain(name: string, error: unknown): unknown {
  if (!(error instanceof ShapeError || error instanceof DTypeError)) return error;
  const message = error.message.startsWith(`${name}: `)
    ? error.message
    : `${name}: ${error.message}`;
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
  const layer = currentLayer();
  if (layer && !message.includes(`${layer} (`)) extendMessage(error, ` In layer ${layer}.`);
  return locate(error);
}
