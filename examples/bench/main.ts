import { listDevices } from 'tracefuse';
import { survey } from '../../cli/survey.ts';

const [start, copy] = ['#start', '#copy'].map((id) =>
  document.querySelector<HTMLButtonElement>(id)!,
);
const report = document.querySelector('#report')!;
const print = (line: string): void => report.append(`${line}\n`);

start.onclick = async () => {
  start.disabled = copy.disabled = true;
  report.replaceChildren(`${navigator.userAgent}\n\n`);
  await survey(print, await listDevices()).catch(({ message }: Error) => print(message));
  start.disabled = copy.disabled = false;
};
copy.onclick = () => navigator.clipboard.writeText(report.textContent);
