import { createInterface } from 'node:readline';
import type { DeviceChoice } from '../tracer/index.ts';
import type { GenerateOptions, Message, PretrainedOptions } from '../models/index.ts';
import { type Command, readArguments, UsageError } from './command.ts';

/** A model's text may hold anything, and a terminal obeys control characters. */
function harmless(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, '\uFFFD');
}

function numberIn(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (text.trim() !== '' && Number(text) >= 0) return Number(text);
  throw new UsageError(`--${flag} takes a number from 0`);
}

export const chat: Command = {
  usage: 'MODEL [options]',
  summary:
    'Talk with a language model from the Hugging Face hub or a folder. Ctrl-C stops an answer, and Ctrl-D leaves',
  options: [
    ['--system TEXT', 'What the model is told before the conversation'],
    ['--dtype NAME', 'Of the weights: bf16 (the default), f16 or f32'],
    ['--quantize BITS', '8 or 4'],
    ['--device NAME', 'native, wasm or webgpu'],
    ['--temperature T', '0 takes the best token each time'],
    ['--max-tokens N', 'In each answer'],
    ['--seed N', 'Fixes the draws'],
  ],
  async run(args) {
    const text = { type: 'string' } as const;
    const { values, positionals } = readArguments(args, ['MODEL'], {
      system: text,
      dtype: text,
      quantize: text,
      device: text,
      temperature: text,
      'max-tokens': text,
      seed: text,
    });
    const [quantize, temperature, maxTokens, seed] = (
      ['quantize', 'temperature', 'max-tokens', 'seed'] as const
    ).map((flag) => numberIn(flag, values[flag]));
    const { generator } = await import('../models/index.ts');
    const loading = {
      dtype: values.dtype ?? 'bf16',
      quantize,
      device: values.device as DeviceChoice,
    } as PretrainedOptions;
    const generate = await generator(positionals[0], loading);
    const messages: Message[] =
      values.system === undefined ? [] : [{ role: 'system', content: values.system }];

    const { stdin, stdout } = process;
    const lines = createInterface({
      input: stdin,
      output: stdin.isTTY ? stdout : undefined,
      prompt: '> ',
    });
    let answering: AbortController | undefined;
    let isOpen = true;
    lines
      .on('SIGINT', () => (answering ? answering.abort() : lines.close()))
      .on('close', () => (isOpen = false));
    lines.prompt();
    try {
      for await (const line of lines) {
        if (line.trim() !== '') {
          answering = new AbortController();
          const options: GenerateOptions = {
            temperature,
            maxTokens,
            seed,
            signal: answering.signal,
          };
          messages.push({ role: 'user', content: line });
          let content = '';
          for await (const piece of generate(messages, options)) {
            content += piece;
            stdout.write(harmless(piece));
          }
          stdout.write('\n');
          messages.push({ role: 'assistant', content });
          answering = undefined;
        }
        if (isOpen) lines.prompt();
      }
    } finally {
      lines.close();
    }
  },
};
