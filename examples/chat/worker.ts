// Loads the model and generates, off the page's thread.
import { type Generate, generator, type Message } from 'tracefuse/models';

export type Request = { model: string } | { messages: Message[] } | 'stop';
export type Reply = { status: string; isIdle: boolean } | { piece: string };

const reply = (message: Reply): void => postMessage(message);
const fail = (error: unknown): void => reply({ status: String(error), isIdle: true });

let generate: Generate;
let answering = new AbortController();

async function load(model: string): Promise<void> {
  generate = await generator(model, {
    dtype: 'bf16',
    progress: ({ file, loaded }) =>
      reply({ status: `Downloading ${file}: ${Math.round(loaded / 1e6)} MB`, isIdle: false }),
  });
  reply({ status: `${model} is ready.`, isIdle: true });
}

async function answer(messages: Message[]): Promise<void> {
  const { signal } = (answering = new AbortController());
  const start = performance.now();
  for await (const piece of generate(messages, { signal })) reply({ piece });
  const seconds = ((performance.now() - start) / 1000).toFixed(1);
  reply({
    status: `${signal.aborted ? 'Stopped after' : 'Answered in'} ${seconds} s.`,
    isIdle: true,
  });
}

onmessage = ({ data }: MessageEvent<Request>) => {
  if (data === 'stop') answering.abort();
  else ('model' in data ? load(data.model) : answer(data.messages)).catch(fail);
};
