/** Hands out names, with a number after any that is taken. */
export class Names {
  /** For each name in use, the last number that was put after it. */
  private readonly counts = new Map<string, number>();

  unique(wanted: string): string {
    let name = wanted;
    for (let count = this.counts.get(wanted) ?? 0; this.counts.has(name);) {
      name = `${wanted}_${++count}`;
      this.counts.set(wanted, count);
    }
    this.counts.set(name, 0);
    return name;
  }
}
