import type { SingleBar } from 'cli-progress';
import { isNode, optionalPackage } from '../../tracer/internal.ts';
import type { EpochRecord, Hooks, StepEvent, TrainEvent } from '../loop/events.ts';
import type { Measures } from '../loop/metrics.ts';

export interface Reporter extends Hooks {
  /** Leaves the terminal clean, also after an error. */
  close(): void;
}

/** Where the state of an epoch under way is shown. */
interface Display {
  readonly secondsBetween: number;
  show(event: StepEvent, status: string): void;
  clear(): void;
}

/** A bar on a terminal; elsewhere a line every ten seconds. Both give a line for each epoch. */
export async function progressReporter(): Promise<Reporter> {
  const display = isNode && process.stderr.isTTY ? await barDisplay() : lineDisplay();
  let first: { time: number; step: number } | undefined;
  let shownAt = performance.now();
  return {
    needsWeights: () => false,
    onStep(event) {
      const time = performance.now();
      // The first step compiles, so the rate is measured from its end.
      first ??= { time, step: event.step };
      if (time - shownAt < display.secondsBetween * 1000 || event.step === first.step) return;
      shownAt = time;
      const rate = ((event.step - first.step) * 1000) / (time - first.time);
      display.show(event, statusOf(event, rate));
    },
    onEpoch(event) {
      display.clear();
      shownAt = performance.now();
      print(`${labelOf(event)}  ${summaryOf(event)}`);
    },
    onEnd({ stopped, step }) {
      display.clear();
      if (stopped)
        print(`${stopped === 'interrupt' ? 'Interrupted' : 'Stopped'} after step ${step}`);
    },
    close: () => display.clear(),
  };
}

async function barDisplay(): Promise<Display> {
  const { default: library } = await optionalPackage<{ default: typeof import('cli-progress') }>(
    'cli-progress',
    'The progress bar',
  );
  let bar: SingleBar | undefined;
  return {
    secondsBetween: 0.1,
    show(event, status) {
      const fraction = event.position / (event.length ?? Infinity);
      const label = labelOf(event);
      if (bar) return bar.update(fraction, { label, status });
      // A function, because a template would expand braces in a metric's name.
      const format: import('cli-progress').GenericFormatter = (options, { progress }, payload) => {
        const text = payload as { label: string; status: string };
        return `${text.label} ${library.Format.BarFormat(progress, options)} ${text.status}`;
      };
      const options = { format, barsize: 12, clearOnComplete: true, fps: 20, linewrap: true };
      bar = new library.SingleBar(options, library.Presets.shades_classic);
      bar.start(1, fraction, { label, status });
    },
    clear() {
      bar?.stop();
      bar = undefined;
    },
  };
}

function lineDisplay(): Display {
  return {
    secondsBetween: 10,
    show(event, status) {
      const place = event.length ? `  ${event.position}/${event.length}` : '';
      print(`${labelOf(event)}${place}  ${status}`);
    },
    clear: () => undefined,
  };
}

function print(line: string): void {
  if (isNode) process.stderr.write(`${line}\n`);
  else console.info(line);
}

function labelOf({ epoch, epochs }: TrainEvent): string {
  return epochs === Infinity ? `epoch ${epoch}` : `epoch ${epoch}/${epochs}`;
}

export function statusOf(event: StepEvent, rate: number): string {
  const { position, length = Infinity, epoch, epochs } = event;
  const left = ((epochs - epoch + 1) * length - position) / rate;
  return [
    ...(length === Infinity ? [position] : []),
    `${rate.toFixed(rate < 10 ? 2 : 0)} steps/s`,
    ...(Number.isFinite(left) ? [`${formatSeconds(left)} left`] : []),
    formatMeasures(event),
  ].join('  ');
}

function summaryOf(record: EpochRecord): string {
  const validation = record.validation ? `  | validation ${formatMeasures(record.validation)}` : '';
  return `${formatMeasures(record)}${validation}  (${formatSeconds(record.seconds)})`;
}

function formatMeasures({ loss, metrics }: Measures): string {
  return Object.entries({ loss, ...metrics })
    .filter(([, value]) => !Array.isArray(value))
    .map(([name, value]) => `${name} ${value.toPrecision(4)}`)
    .join('  ');
}

function formatSeconds(seconds: number): string {
  if (seconds < 60) return `${seconds.toFixed(seconds < 10 ? 1 : 0)}s`;
  const minutes = Math.floor(seconds / 60);
  if (minutes < 60) return `${minutes}m ${Math.floor(seconds % 60)}s`;
  return `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
}
