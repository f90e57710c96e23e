import test from 'ava';
import { run } from './pages.ts';

test.serial('npm start learns, and ONNX Runtime agrees', async (t) => {
  const output = await run('npm', ['start', '--', '--epochs', '2']);
  t.true(Number(/Test accuracy: ([\d.]+)%/.exec(output)[1]) > 65, output);
  t.regex(output, /ONNX Runtime agrees/);
});

test.serial('npm run bench gets the same answers from every contender', async (t) => {
  const output = await run('npm', [
    'run',
    'bench',
    '--',
    '-w',
    'convnet-infer-1,mlp-train',
    '-c',
    'tracefuse,jax-js,tfjs,pytorch,onnxruntime',
    '--budget',
    '0',
  ]);
  for (const peer of ['jax-js', 'tfjs', 'pytorch', 'onnxruntime']) {
    t.regex(output, new RegExp(`\\| ${peer} .* \\de[+-]\\d+ +\\|`));
  }
});
