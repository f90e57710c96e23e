// `npm run browser`: trains a ConvNet in the page, and classifies pictures with it.
import { Classifier } from './classifier.ts';
import { classes, fetchData, side, type Split } from './data.ts';
import { element, percent, reporting, show, showGallery, showPrediction } from './page.ts';
import type { Picture } from './page.ts';
import { pixelsOf } from './pictures.ts';
// The chart's library is fetched apart, which keeps each script small.
const { LossPlot } = await import('./plot.ts');

const plot = new LossPlot(element('plot'));
const [startButton, stopButton] = ['start', 'stop'].map(element<HTMLButtonElement>);

let classifier: Classifier;
let chosen: Picture;

async function choose(picture: Picture): Promise<void> {
  chosen = picture;
  showPrediction(picture, await classifier.classify(picture.pixels));
}

async function firstPictures([images, labels]: Split, count: number): Promise<Picture[]> {
  const pixels = (await images.slice([0, count]).data()) as Float32Array;
  return Array.from(await labels.slice([0, count]).data(), (label, at) => ({
    pixels: pixels.slice(at * side * side, (at + 1) * side * side),
    caption: `Test picture ${at + 1}: ${classes[label]}`,
  }));
}

async function trainAfresh(data: { training: Split; test: Split }): Promise<void> {
  const stopper = new AbortController();
  stopButton.onclick = () => stopper.abort();
  show({ status: 'Compiling…', step: '–', loss: '–', accuracy: '–', rate: '–' });
  plot.clear();
  const device = element<HTMLSelectElement>('device').value as 'auto' | 'webgpu' | 'wasm';
  classifier = await Classifier.create(device);
  const where = `${classifier.device.kind}: ${classifier.device.description}`;

  let startTime = 0;
  await classifier.train(data, {
    epochs: element<HTMLInputElement>('epochs').valueAsNumber,
    signal: stopper.signal,
    callbacks: {
      onStep({ step, loss, epochs, length }) {
        plot.addStep(step, loss, epochs * length!);
        show({ status: `Training on ${where}`, step, loss: loss.toFixed(3) });
        // The first step compiles, so the clock starts after it.
        if (step === 1) startTime = performance.now();
        else show({ rate: ((1000 * (step - 1)) / (performance.now() - startTime)).toFixed(1) });
      },
      async onEpoch({ validation }) {
        plot.addTest(validation!.loss);
        show({ accuracy: percent(validation!.metrics.accuracy) });
        await choose(chosen);
      },
    },
  });
  await choose(chosen);
  show({ status: `${stopper.signal.aborted ? 'Stopped' : 'Trained'} on ${where}` });
}

function setTraining(isTraining: boolean): void {
  startButton.disabled = isTraining;
  stopButton.disabled = !isTraining;
}

reporting(async () => {
  const data = await fetchData();
  const pictures = await firstPictures(data.test, 24);
  classifier = await Classifier.create('wasm');
  await choose(pictures[0]);
  showGallery(pictures, (picture) => reporting(() => choose(picture)));

  const picker = element<HTMLInputElement>('file');
  picker.onchange = () =>
    reporting(async () => {
      const file = picker.files?.[0];
      if (file) await choose({ pixels: await pixelsOf(file), caption: file.name });
    });
  picker.disabled = false;

  element('controls').onsubmit = (event) => {
    event.preventDefault();
    setTraining(true);
    reporting(async () => {
      try {
        await trainAfresh(data);
      } catch (error) {
        show({ status: 'Training failed' });
        throw error;
      } finally {
        setTraining(false);
      }
    });
  };
  setTraining(false);
  show({ status: 'Ready. Until it is trained, the model only guesses.' });
});
