// Prints the milliseconds to a first token, and the peak MiB of generating. It is JavaScript, and
// runs the build, as an installed package does. Arguments: a model, and its options as JSON.
const [model, options] = process.argv.slice(2);
const { generator } = await import(new URL('../../dist/models/index.js', import.meta.url));
const generate = await generator(model, JSON.parse(options));
let first = 0;
for await (const piece of generate([{ role: 'user', content: 'Tell me a story.' }], {
  maxTokens: 64,
}))
  if (piece) first ||= performance.now();
console.log(JSON.stringify([first, process.resourceUsage().maxRSS / 1024]));
