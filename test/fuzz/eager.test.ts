// A compiled function does what its source does outside `trace`.
import test from 'ava';
import fc from 'fast-check';
import { grad, tensor, trace } from 'tracefuse';
import { devices, prepareDevices } from '../support/devices.ts';

await prepareDevices();

const read = (tensors) => Promise.all(tensors.map((each) => each.array()));

/** Each takes three of the names so far, and may give a value for a new one. */
const statements = {
  scale: (a) => void a.assign(a.mul(3)),
  add: (a, b, c) => void a.assign(b.add(c)),
  copy: (a, b) => void a.assign(b),
  sum: (a, b) => a.add(b),
  clone: (a) => a.clone(),
  gradient: (a, b, c) => grad((p) => p.mul(b).add(p.mul(c)).sum())(a),
  tied: (a, b) => grad(([p, q]) => p.mul(q).add(p).sum())([a, b])[0],
};

const program = fc.array(
  fc.tuple(fc.constantFrom(...Object.keys(statements)), fc.nat(9), fc.nat(9), fc.nat(9)),
  { minLength: 1, maxLength: 5 },
);
/** For each call, which tensor each of three arguments is. The last is also closed over. */
const calls = fc.array(fc.tuple(fc.nat(3), fc.nat(3), fc.nat(3)), { minLength: 2, maxLength: 3 });

async function outcome(lines, choices, prepare) {
  const tensors = [1, 2, -1, 3].map((value) => tensor([value, 1], 'f32'));
  const f = await prepare((...args) => {
    const names = [...args, tensors[3]];
    for (const [statement, ...at] of lines) {
      const value = statements[statement](...at.map((i) => names[i % names.length]));
      if (value) names.push(value);
    }
    return names.map((each) => each.clone());
  });
  const results = [];
  for (const choice of choices) results.push(...(await f(...choice.map((at) => tensors[at]))));
  return JSON.stringify(await read([...results, ...tensors]));
}

/** Ways for a layer to keep a number, each with a way to change it in place. */
const holders = {
  number: [(n) => n, (held) => held, (layer, n) => (layer.held = n)],
  array: [(n) => [n], (held) => held[0], (layer, n) => (layer.held[0] = n)],
  object: [(n) => ({ a: { n } }), (held) => held.a.n, (layer, n) => (layer.held.a.n = n)],
  map: [(n) => new Map([[0, n]]), (held) => held.get(0), (layer, n) => layer.held.set(0, n)],
  set: [(n) => new Set([n]), (held) => [...held].at(-1), (layer, n) => layer.held.add(n)],
  date: [(n) => new Date(n), (held) => +held, (layer, n) => layer.held.setTime(n)],
  floats: [(n) => Float32Array.of(0, n), (held) => held[1], (layer, n) => (layer.held[1] = n)],
  bytes: [(n) => [Uint8Array.of(n)], (held) => held[0][0], (layer, n) => (layer.held[0][0] = n)],
  tensor: [(n) => tensor(n), (held) => held, (layer, n) => (layer.held = tensor(n))],
};

for (const device of devices) {
  const compile = (f) => trace(f).compile({ device });

  test.serial(`one tensor may be assigned under several names, on ${device}`, async (t) => {
    const property = fc.asyncProperty(program, calls, async (lines, choices) => {
      t.is(await outcome(lines, choices, compile), await outcome(lines, choices, (f) => f));
    });
    await fc.assert(property, { seed: 1, numRuns: device === 'wasm' ? 300 : 20 });
    const triple = await compile((x, y) => x.assign(x.mul(3)).add(y));
    const one = tensor(1);
    t.is(await (await triple(one, one)).item(), 6);
  });
}

for (const [kind, [make, get, set]] of Object.entries(holders)) {
  test(`a field may change between calls: ${kind}`, async (t) => {
    const changes = fc.array(fc.nat(5), { minLength: 2, maxLength: 5 });
    const property = fc.asyncProperty(changes, fc.boolean(), async (values, isArgument) => {
      const layer = {
        held: make(9),
        forward(x) {
          return x.mul(get(this.held));
        },
      };
      const options = { device: 'reference' };
      const f = await trace(isArgument ? (x, m) => m.forward(x) : layer).compile(options);
      const args = isArgument ? [tensor(2), layer] : [tensor(2)];
      if (isArgument && ['floats', 'bytes'].includes(kind)) {
        await t.throwsAsync(f(...args), { message: /Argument 1\.held/ });
        return;
      }
      for (const value of values) {
        t.is(await (await f(...args)).item(), await layer.forward(args[0]).item());
        set(layer, value);
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 12 });
  });
}
