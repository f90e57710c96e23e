import test from 'ava';
import { expansions } from '../../onnx/import/expansions.ts';
import { operators } from '../../onnx/import/operators/table.ts';
import { modelFile, node } from './files.ts';
import { operatorCases } from './operator-cases.ts';
import { assertAsRuntime, tensorOf } from './runtime.ts';
import { shippedCases } from './shipped-cases.ts';

// ONNX's node tests run the operators on every backend, in the system checks.
process.env.TRACEFUSE_DEVICE ??= 'reference';

const groups = { ...operatorCases, ...shippedCases };

for (const [group, cases] of Object.entries(groups)) {
  test.serial(`${group}: as ONNX Runtime gives`, async (t) => {
    for (const { op, inputs, opset, outputs: count, attributes } of cases) {
      const names = inputs.map((given, i) => (given ? `x${i}` : '-'));
      const outputs = Array.from({ length: count }, (_, i) => `y${i}`);
      const initialisers = Object.fromEntries(
        inputs.flatMap((given, i) => (given && i > 0 ? [[names[i], given]] : [])),
      );
      const bytes = modelFile({
        opset,
        nodes: [node(op, names, outputs, attributes)],
        inputs: { x0: inputs[0] },
        initialisers,
        outputs,
      });
      const label = `${op} at opset ${opset} ${JSON.stringify(attributes)}`;
      await assertAsRuntime(t, bytes, [tensorOf(inputs[0])], label).catch((error) =>
        t.is(error.message, undefined, label),
      );
    }
  });
}

test.serial('every operator has a case, but for those that need a graph or draw numbers', (t) => {
  const tested = new Set(
    Object.values(groups)
      .flat()
      .map(({ op }) => op),
  );
  const elsewhere =
    /^(If|Loop|Scan|Bernoulli|Multinomial)$|^Random|Sequence[A-Z]|(To|From)Sequence|^tracefuse\./;
  t.deepEqual(
    Object.keys({ ...operators, ...expansions }).filter(
      (op) => !tested.has(op) && !elsewhere.test(op),
    ),
    [],
  );
});
