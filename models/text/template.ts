import { FormatError } from '../../formats/index.ts';
import { quote } from '../checks.ts';
import { type Config, isJson } from '../config.ts';
import type { Specials } from './vocabularies.ts';

export interface Message {
  /** Such as `'system'`, `'user'` or `'assistant'`. */
  readonly role: string;
  readonly content: string;
}

export type Template = (messages: readonly Message[]) => string;

function sourceOf(file: string | undefined, settings: Config): string | undefined {
  const given = settings.get('chat_template');
  const chosen: unknown = Array.isArray(given)
    ? given.find((each) => each?.name === 'default')?.template
    : given;
  return file ?? (typeof chosen === 'string' ? chosen : undefined);
}

/** The Jinja package interprets the template, which can reach nothing but what it is given. */
export async function loadTemplate(
  model: string,
  file: string | undefined,
  settings: Config,
  specials: Specials,
): Promise<Template> {
  const source = sourceOf(file, settings);
  const jinja = source === undefined ? undefined : await import('@huggingface/jinja');
  let parsed: { render(values: Record<string, unknown>): string } | undefined;
  return (messages) => {
    const odd = Array.isArray(messages)
      ? messages.findIndex(
          (each) =>
            !isJson(each) || typeof each.role !== 'string' || typeof each.content !== 'string',
        )
      : 0;
    if (odd >= 0 || messages.length === 0)
      throw new TypeError(
        `A conversation is a list of { role, content }, both text, not ${quote(messages?.[odd] ?? messages)}.`,
      );
    if (!jinja)
      throw new Error(
        `${model} has no chat template. Give it plain text, or take a model that was tuned for chat.`,
      );
    try {
      parsed ??= new jinja.Template(source!);
      return parsed.render({
        ...specials,
        messages,
        add_generation_prompt: messages.at(-1)!.role !== 'assistant',
      });
    } catch (cause) {
      throw new FormatError(
        `The chat template of ${model} refuses these messages: ${quote((cause as Error).message)}.`,
        { cause },
      );
    }
  };
}
