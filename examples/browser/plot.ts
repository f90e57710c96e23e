import uPlot from 'uplot';

const height = 300;

/** The loss of each batch, and the test loss after each epoch. */
export class LossPlot {
  private readonly chart: uPlot;
  private data: [steps: number[], training: number[], test: (number | null)[]] = [[], [], []];
  private lastStep = 100;
  private isDrawPending = false;

  constructor(holder: HTMLElement) {
    const colour = (name: string) => (): string => getComputedStyle(holder).getPropertyValue(name);
    const line = { stroke: colour('--line'), width: 1 };
    const axis = { stroke: colour('--faint'), grid: line, ticks: line };
    const options: uPlot.Options = {
      width: holder.clientWidth,
      height,
      cursor: { drag: { x: false } },
      scales: {
        x: { time: false, range: () => [0, this.lastStep] },
        y: { range: (_chart, _least, most) => [0, Math.max(2.5, most ?? 0)] },
      },
      axes: [axis, { ...axis, size: 40 }],
      series: [
        { label: 'Step' },
        {
          label: 'Training loss',
          stroke: colour('--accent'),
          width: 1.25,
          points: { show: false },
        },
        {
          label: 'Test loss',
          stroke: colour('--test'),
          width: 2,
          spanGaps: true,
          points: { show: true, size: 8, fill: colour('--test') },
        },
      ],
    };
    this.chart = new uPlot(options, this.data, holder);
    new ResizeObserver(() => this.chart.setSize({ width: holder.clientWidth, height })).observe(
      holder,
    );
  }

  clear(): void {
    this.data = [[], [], []];
    this.drawSoon();
  }

  addStep(step: number, loss: number, lastStep: number): void {
    const [steps, training, test] = this.data;
    steps.push(step);
    training.push(loss);
    test.push(null);
    this.lastStep = lastStep;
    this.drawSoon();
  }

  addTest(loss: number): void {
    const [, , test] = this.data;
    test[test.length - 1] = loss;
    this.drawSoon();
  }

  /** Steps come faster than frames. */
  private drawSoon(): void {
    if (this.isDrawPending) return;
    this.isDrawPending = true;
    requestAnimationFrame(() => {
      this.isDrawPending = false;
      this.chart.setData(this.data);
    });
  }
}
