/** Repeats a task while the tab is visible, never two at once. */
export class Poller {
  #task;
  #timer = 0;
  #isOn = false;
  #isRunning = false;
  #isWanted = false;

  /** @param {() => Promise<number>} task Returns the milliseconds until its next run. */
  constructor(task) {
    this.#task = task;
    document.addEventListener("visibilitychange", () => {
      if (this.#isOn && !document.hidden) this.now();
    });
  }

  /** Runs it at once, or right after the run under way, and goes on from there. */
  async now() {
    clearTimeout(this.#timer);
    this.#isOn = true;
    this.#isWanted = this.#isRunning;
    if (this.#isRunning) return;
    this.#isRunning = true;
    const delay = await this.#task().finally(() => (this.#isRunning = false));
    if (!this.#isOn) return;
    if (this.#isWanted) this.now();
    else this.#timer = setTimeout(() => document.hidden || this.now(), delay);
  }

  stop() {
    clearTimeout(this.#timer);
    this.#isOn = false;
  }
}
