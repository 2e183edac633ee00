// Repeats a task, never twice at once and only while the page is in view.

// A run is followed by so many times its length of rest, which spares a large network's controller.
const REST_FACTOR = 10;
const MAX_REST_MS = 30000;
const HURRIED_MS = 50; // Lets a burst of events pass.

export class Poller {
  #task;
  #periodMs;
  #timer = null;
  #isRunning = false;
  #isHurried = false;

  // The task deals with its own errors.
  constructor(periodMs, task) {
    this.#periodMs = periodMs;
    this.#task = task;
    document.addEventListener("visibilitychange", () => this.hurry());
  }

  // Runs the task soon, or again if it is running now. The first call starts the repetition.
  hurry() {
    if (!this.#isHurried && !this.#isRunning) this.#schedule(HURRIED_MS);
    this.#isHurried = true;
  }

  #schedule(delayMs) {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#run(), delayMs);
  }

  async #run() {
    const start = performance.now();

    this.#isHurried = false;
    if (document.hidden) return;
    this.#isRunning = true;
    try {
      await this.#task();
    } finally {
      const tookMs = performance.now() - start;
      const restMs = this.#isHurried ? Math.max(HURRIED_MS, tookMs)
        : Math.max(this.#periodMs, REST_FACTOR * tookMs);

      this.#isRunning = false;
      this.#schedule(Math.min(restMs, MAX_REST_MS));
    }
  }
}
