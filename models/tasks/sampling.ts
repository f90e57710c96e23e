import { softmax } from '../../nn/index.ts';
import { arange, type Rng, scan, type Tensor, tensor, where } from '../../tracer/index.ts';

export interface Sampling {
  readonly temperature: number;
  readonly topK: number;
  readonly topP: number;
  readonly repetitionPenalty: number;
}

/** A score this far below the best has no probability in f32. */
const negligible = -128;
const halvings = 32;

/** The greatest level at which the scores from there up have weights of `needed` in all. Halving finds it with no sort. */
function levelFor(scores: Tensor, weights: Tensor | number, needed: Tensor): Tensor {
  const halve = ([low, high]: Tensor[]): [Tensor[], null] => {
    const middle = low.add(high).div(2);
    const isEnough = where(scores.ge(middle), weights, 0).sum().ge(needed);
    return [[where(isEnough, middle, low), where(isEnough, high, middle)], null];
  };
  return scan(halve, [tensor(negligible), tensor(1)], arange(halvings))[0][0];
}

export function settingsOf({ temperature, topK, topP, repetitionPenalty }: Sampling): Tensor {
  return tensor([temperature, topK, topP, repetitionPenalty]);
}

/** Draws a token `[1, 1]` from `logits` `[words]`, and marks it in `seen`. */
export function sample(logits: Tensor, settings: Tensor, seen: Tensor, rng: Rng): Tensor {
  const [temperature, topK, topP, penalty] = [0, 1, 2, 3].map((at) => settings.slice(at));
  const penalised = where(
    seen,
    where(logits.lt(0), logits.mul(penalty), logits.div(penalty)),
    logits,
  );
  const scores = penalised.sub(penalised.max()).div(temperature.maximum(1e-30));
  const few = where(scores.ge(levelFor(scores, 1, topK)), scores, -Infinity);
  const nucleus = where(few.ge(levelFor(few, softmax(few), topP)).or(topP.ge(1)), few, -Infinity);
  const token = where(temperature.gt(0), rng.categorical(nucleus), penalised.argMax());
  seen.assign(seen.set(token, true));
  return orFault(token, logits);
}

/** The token as `[1, 1]`, or -1 if the logits are no numbers to choose by. */
export function orFault(token: Tensor, logits: Tensor): Tensor {
  return where(logits.max().isFinite(), token, -1).reshape([1, 1]);
}
