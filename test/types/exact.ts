// Wrong uses that must not pass. It is type-checked, and never run.
import { randn, type NestedArray, type Tensor } from 'tracefuse';
import { importOnnx } from 'tracefuse/onnx';
import { evaluate, summed } from 'tracefuse/train';

type Same<A, B> =
  (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

const is =
  <Wanted>() =>
  <Found>(value: Found, ...proof: Same<Wanted, Found> extends true ? [] : [never]): unknown => [
    value,
    proof,
  ];

const x = randn([2, 3]);
is<number>()(await x.sum().array(0));
is<number[]>()(await x.reshape([-1]).array(1));
is<number[][]>()(await x.array(2));
is<NestedArray>()(await x.array(x.rank));
// @ts-expect-error A matrix is no list of numbers.
is<number[]>()(await x.array(2));

const model = await importOnnx('model.onnx');
is<Tensor>()(model.output(x));
is<Tensor[]>()(model.outputs(x));
is<Tensor>()(model.forward(x));
// @ts-expect-error One output is no list.
export const list: Tensor[] = model.output(x);

const { metrics } = await evaluate(
  (_, y) => ({ loss: y.sum(), counts: summed(y), share: y.mean() }),
  model,
  [x],
);
is<NestedArray>()(metrics.counts);
is<number>()(metrics.share);
