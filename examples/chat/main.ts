// Shows the conversation. The page itself holds none of tracefuse.
import type { Reply, Request } from './worker.ts';

const worker = new Worker(new URL('./worker.ts', import.meta.url), { type: 'module' });
const ask = (request: Request): void => worker.postMessage(request);
const [status, list] = ['#status', '#messages'].map((id) => document.querySelector(id)!);
const [send, stop] = document.querySelectorAll('button');
const input = document.querySelector('input')!;

function add(role: string, content: string): void {
  list.append(
    Object.assign(document.createElement('li'), { className: role, textContent: content }),
  );
}

worker.onmessage = ({ data }: MessageEvent<Reply>) => {
  if ('piece' in data) {
    list.lastElementChild!.append(data.piece);
    list.scrollTop = list.scrollHeight;
  } else {
    status.textContent = data.status;
    [send.disabled, stop.disabled] = [!data.isIdle, true];
  }
};
worker.onerror = ({ message }) => (status.textContent = message);

input.form!.onsubmit = (event) => {
  event.preventDefault();
  add('user', input.value);
  ask({
    messages: Array.from(list.children, (item) => ({
      role: item.className,
      content: item.textContent,
    })),
  });
  add('assistant', '');
  input.value = '';
  status.textContent = 'Answering…';
  [send.disabled, stop.disabled] = [true, false];
};
stop.onclick = () => ask('stop');

ask({
  model: new URLSearchParams(location.search).get('model') ?? 'HuggingFaceTB/SmolLM2-135M-Instruct',
});
