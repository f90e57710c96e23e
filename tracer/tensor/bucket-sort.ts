/** The positions that `argSort` gives for evenly spread words, in linear time. */
export function orderOfWords(words: Uint32Array): Int32Array {
  const shift = Math.min(31, Math.clz32(words.length) + 1);
  const starts = new Int32Array(2 ** (32 - shift) + 1);
  for (let i = 0; i < words.length; i++) starts[(words[i] >>> shift) + 1]++;
  for (let i = 1; i < starts.length; i++) starts[i] += starts[i - 1];
  const [order, sorted] = [new Int32Array(words.length), new Uint32Array(words.length)];
  for (let i = 0; i < words.length; i++) {
    const at = starts[words[i] >>> shift]++;
    order[at] = i;
    sorted[at] = words[i];
  }
  // Each bucket holds a few, so inserting moves a word only that far.
  for (let i = 1; i < words.length; i++) {
    const word = sorted[i];
    const position = order[i];
    let at = i;
    for (; at > 0 && sorted[at - 1] > word; at--) {
      sorted[at] = sorted[at - 1];
      order[at] = order[at - 1];
    }
    sorted[at] = word;
    order[at] = position;
  }
  return order;
}
