const quietSeconds = 2;

let compiling = 0;
let timer: ReturnType<typeof setInterval> | undefined;
let isShown = false;

/** On a terminal, shows a line while a long compile is under way, and then clears it. */
export function showCompiling(work: Promise<unknown>): void {
  const terminal = globalThis.process?.stderr;
  if (!terminal?.isTTY) return;
  const show = (text: string): unknown => terminal.write(`\r\x1b[K${text}`);
  if (compiling++ === 0) {
    const start = performance.now();
    timer = setInterval(() => {
      const seconds = Math.floor((performance.now() - start) / 1000);
      if (seconds < quietSeconds) return;
      isShown = true;
      show(`tracefuse: compiling… ${seconds} s`);
    }, 500);
  }
  const end = (): void => {
    if (--compiling > 0) return;
    clearInterval(timer);
    if (isShown) show('');
    isShown = false;
  };
  work.then(end, end);
}
