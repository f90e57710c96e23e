// Each rule's formula on one number, in f64, written as published and not as we compute it.
const { abs, max, min, sign, sqrt } = Math;

function moments(b1, b2, start = 0) {
  let [m, v] = [start, start];
  return (g, t) => {
    m = b1 * m + (1 - b1) * g;
    v = b2 * v + (1 - b2) * g * g;
    const [mHat, vHat] = [m / (1 - b1 ** t), v / (1 - b2 ** t)];
    return { m, v, mHat, vHat, A: mHat / (sqrt(vHat) + 1e-8) };
  };
}

/** Each gives a function from (gradient, step, weight) to the update. */
export const formulas = {
  descent: () => (g) => 0.1 * g,
  momentum(b = 0) {
    return (g) => (b = 0.9 * b + 0.01 * g);
  },
  nesterov(b = 0) {
    return (g) => 0.9 * (b = 0.9 * b + 1e-3 * g) + 1e-3 * g;
  },
  rmsProp(centred = false) {
    let [q, c] = [0, 0];
    return (g) => {
      q = 0.9 * q + 0.1 * g * g;
      if (centred) c = 0.9 * c + 0.1 * g;
      return (1e-3 * g) / (sqrt(q - c * c) + 1e-8);
    };
  },
  rprop(s = 1e-3, h = 0) {
    return (g) => {
      if (g * h > 0) s = min(1.2 * s, 50);
      if (g * h < 0) s = max(0.5 * s, 1e-6);
      h = g * h < 0 ? 0 : g;
      return s * sign(h);
    };
  },
  adam(b1 = 0.9, b2 = 0.999) {
    const next = moments(b1, b2);
    return (g, t) => 1e-3 * next(g, t).A;
  },
  adamW(decay = 0) {
    const next = moments(0.9, 0.999);
    return (g, t, weight) => 1e-3 * (next(g, t).A + decay * weight);
  },
  adaMax(w = 0) {
    const next = moments(0.9, 0.999);
    return (g, t) => (1e-3 * next(g, t).mHat) / ((w = max(0.999 * w, abs(g))) + 1e-8);
  },
  amsGrad(w = 1e-8) {
    const next = moments(0.9, 0.999, 1e-8);
    return (g, t) => {
      const { m, v } = next(g, t);
      return (1e-3 * m) / (sqrt((w = max(w, v))) + 1e-8);
    };
  },
  nAdam() {
    const next = moments(0.9, 0.999);
    return (g, t) => {
      const { m, vHat } = next(g, t);
      const ahead = (0.9 * m) / (1 - 0.9 ** (t + 1)) + (0.1 * g) / (1 - 0.9 ** t);
      return (1e-3 * ahead) / (sqrt(0.999 * vHat) + 1e-8);
    };
  },
  rAdam(b2 = 0.999) {
    const next = moments(0.9, b2);
    const R = 2 / (1 - b2) - 1;
    return (g, t) => {
      const { A, mHat } = next(g, t);
      const rho = R - (2 * t * b2 ** t) / (1 - b2 ** t);
      if (rho <= 4) return 1e-3 * mHat;
      return 1e-3 * A * sqrt(((rho - 4) * (rho - 2) * R) / ((R - 4) * (R - 2) * rho));
    };
  },
  oAdam(last = 0) {
    const next = moments(0.5, 0.9);
    return (g, t) => {
      const before = last;
      last = next(g, t).A;
      return 2e-3 * last - 1e-3 * before;
    };
  },
  adaBelief(s = 0) {
    const next = moments(0.9, 0.999);
    return (g, t) => {
      const { m, mHat } = next(g, t);
      s = 0.999 * s + 0.001 * (g - m) ** 2 + 1e-16;
      return (1e-3 * mHat) / (sqrt(s / (1 - 0.999 ** t)) + 1e-16);
    };
  },
  adaGrad(a = 1e-8) {
    return (g) => (0.1 * g) / (sqrt((a += g * g)) + 1e-8);
  },
  adaDelta(a = 0, d = 0) {
    return (g) => {
      a = 0.9 * a + 0.1 * g * g;
      const u = (g * sqrt(d + 1e-8)) / sqrt(a + 1e-8);
      d = 0.9 * d + 0.1 * u * u;
      return u;
    };
  },
  lion(b = 0) {
    return (g) => {
      const u = 1e-3 * sign(0.9 * b + 0.1 * g);
      b = 0.99 * b + 0.01 * g;
      return u;
    };
  },
  weightDecay: () => (g, _, weight) => g + 5e-4 * weight,
  signDecay: () => (g, _, weight) => g + 1e-3 * sign(weight),
  clipGrad: () => (g) => max(-10, min(10, g)),
};

export function accumulated(n, later) {
  let total = 0;
  return (g, t, weight) => {
    total += g;
    if (t % n !== 0) return 0;
    const mean = total / n;
    total = 0;
    return later(mean, t / n, weight);
  };
}
