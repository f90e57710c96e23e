import type { Config } from '../config.ts';
import { repeat } from './architecture.ts';

interface Rotary {
  /** The angle that each pair turns by for each position. */
  readonly rates: number[];
  /** Multiplies queries and keys. */
  readonly gain: number;
  readonly context: number;
}

type Scaling = (plain: Rotary, settings: Config, base: number) => Partial<Rotary>;

const clamp = (share: number): number => Math.min(1, Math.max(0, share));

/** Between a rate as it was trained, where `kept` is 1, and that rate slowed by `factor`. */
function blend(rate: number, factor: number, kept: number): number {
  return rate * (kept + (1 - kept) / factor);
}

const linear: Scaling = ({ rates, context }, settings) => {
  const factor = settings.number('factor');
  return {
    rates: rates.map((rate) => rate / factor),
    context: Math.floor(context * Math.max(1, factor)),
  };
};

/** Grattafiori et al. 2024: pairs that turn seldom over the trained context are slowed. */
const llama3: Scaling = ({ rates, context }, settings) => {
  const trained = settings.size('original_max_position_embeddings', context);
  const [few, many] = [settings.number('low_freq_factor'), settings.number('high_freq_factor')];
  const kept = (rate: number): number =>
    clamp(((trained * rate) / (2 * Math.PI) - few) / (many - few) || 0);
  return { rates: rates.map((rate) => blend(rate, settings.number('factor'), kept(rate))) };
};

/** Peng et al. 2023: likewise, but along a ramp over the pairs, and with sharper attention. */
const yarn: Scaling = ({ rates, context }, settings, base) => {
  const trained = settings.size('original_max_position_embeddings', context);
  const factor = settings.number('factor', context / trained);
  const pairTurning = (turns: number, round: (x: number) => number): number => {
    const pair = (rates.length * Math.log(trained / (2 * Math.PI * turns))) / Math.log(base);
    return settings.flag('truncate', true) ? round(pair) : pair;
  };
  const first = Math.max(0, pairTurning(settings.number('beta_fast', 0) || 32, Math.floor));
  const last = Math.min(
    2 * rates.length - 1,
    pairTurning(settings.number('beta_slow', 0) || 1, Math.ceil),
  );
  const gainAt = (weight: number): number => 1 + 0.1 * weight * Math.log(Math.max(1, factor));
  const [over, under] = ['mscale', 'mscale_all_dim'].map((name) => settings.number(name, 0));
  return {
    rates: rates.map((rate, pair) =>
      blend(rate, factor, 1 - clamp((pair - first) / (last - first || 0.001))),
    ),
    gain: settings.number(
      'attention_factor',
      over && under ? gainAt(over) / gainAt(under) : gainAt(1),
    ),
    context: Math.max(context, Math.floor(factor * trained)),
  };
};

// Dynamic scaling changes nothing within the context, which is all that is taken.
const scalings = { default: () => ({}), dynamic: () => ({}), linear, llama3, yarn };

/** From the fields of transformers 4 (`rope_scaling`, `rope_theta`) or 5 (`rope_parameters`). */
export function rotaryOf(config: Config, headSize: number): Rotary {
  const settings = config.section(config.has('rope_scaling') ? 'rope_scaling' : 'rope_parameters');
  for (const each of [config, settings])
    each.only({ partial_rotary_factor: 1, rope_interleaved: false });
  const base = settings.number('rope_theta', config.number('rope_theta', 10_000));
  // Rounded as in training, since the last bit of a rate shows after some thousand positions.
  const rates = repeat(headSize / 2, (pair) =>
    Math.fround(1 / Math.fround(base ** Math.fround((2 * pair) / headSize))),
  );
  const plain = { rates, gain: 1, context: config.size('max_position_embeddings', 2048) };
  const scaling = settings.choice<Scaling>(
    settings.has('rope_type') ? 'rope_type' : 'type',
    scalings,
    'default',
  );
  return { ...plain, ...scaling(plain, settings, base) };
}
