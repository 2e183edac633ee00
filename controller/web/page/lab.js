// Lists the links that are down, and in a lab cuts and restores links.

import {explain, get, post} from "./api.js";
import {button, byId, element, notify, render, table} from "./dom.js";
import {endsOf} from "./network.js";

const MAX_LISTED = 10;

async function setLink([a, b], state) {
  try {
    await post("lab/link", {a, b, state});
  } catch (error) {
    notify(explain(error));
  }
}

export class Lab {
  isRunning = false;

  async detect() {
    this.isRunning = (await get("lab")).running;
    document.body.classList.toggle("lab", this.isRunning);
    byId("lab-help").hidden = !this.isRunning;
  }

  toggle(link) {
    if (this.isRunning) setLink(endsOf(link), link.isMissing ? "up" : "down");
  }

  showMissing(network) {
    const missing = network.links.filter(link => link.isMissing).map(endsOf);
    const nUnlisted = missing.length - MAX_LISTED;
    const row = ends =>
      [ends.join(" – "), this.isRunning ? button("Restore", () => setLink(ends, "up")) : ""];

    byId("missing").hidden = !missing.length;
    render(byId("missing-list"), [missing, this.isRunning], () => [
      table(null, missing.slice(-MAX_LISTED).map(row)),
      element("p.hint", nUnlisted > 0 ? `and ${nUnlisted} more` : ""),
    ]);
  }
}
