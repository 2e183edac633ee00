// The load of each link, from the last two readings of its ports' counters.

import {endsOf} from "./network.js";

// The bits per second at which each colour begins.
export const LOAD_STEPS = [0, 1e5, 1e6, 1e7, 1e8];

export const isIdle = rate => (rate ?? 0) < LOAD_STEPS[1];

export function loadClass(rate) {
  return `load-${LOAD_STEPS.findLastIndex(step => (rate ?? 0) >= step)}`;
}

export function formatRate(rate) {
  const {symbol, scale} = d3.formatPrefix(Math.max(rate, 1), 3);

  return `${Number(scale(rate).toPrecision(3))} ${symbol}bit/s`;
}

export class Load {
  #counters = new Map(); // By NAME:PORT, as is the next.
  #rates = new Map();
  #readMs = 0;

  update(stats, nowMs) {
    const seconds = (nowMs - this.#readMs) / 1000;
    const counters = new Map(stats.nodes.flatMap(
      node => node.ports.map(port => [`${node.name}:${port.port}`, port])));

    this.#rates = new Map();
    for (const [end, now] of counters) {
      const before = this.#counters.get(end);

      // The counters of an agent that has restarted begin again.
      if (before) {
        const bytes = Math.max(now.tx_bytes - before.tx_bytes, now.rx_bytes - before.rx_bytes, 0);

        this.#rates.set(end, 8 * bytes / seconds);
      }
    }
    this.#counters = counters;
    this.#readMs = nowMs;
  }

  // In the busier direction. Undefined if neither end has counters.
  rate(link) {
    return d3.max(endsOf(link), end => this.#rates.get(end));
  }
}
