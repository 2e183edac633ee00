// A node's tables, each of which opens to show its entries a page at a time.

import {explain, get} from "./api.js";
import {button, count, element, render, renderText, table} from "./dom.js";

const PAGE = 25; // Entries.

export class TableView {
  element;

  #query;
  #onWanted;
  #size = element("span.hint");
  #entries = element("div.entries");

  // 'outline' is one of those in GET /v1/tables. 'onWanted' asks for a call of refresh().
  constructor(node, outline, onWanted) {
    const {lookup, keys, file, phase} = outline;
    const matching = keys.length ? `${lookup} on ${keys.join(", ")}` : "no keys";

    this.#query = {node, table: outline.name, offset: 0, limit: PAGE};
    this.#onWanted = onWanted;
    this.element = element("details",
      element("summary", element("b", outline.name), this.#size),
      element("div", element("p.hint", `${file}, ${phase}: ${matching}`), this.#entries));
    this.element.ontoggle = onWanted;
  }

  async refresh(outline) {
    this.#size.textContent =
      outline.learns ? "learns" : count(outline.nodes[0].entries, "entry", "entries");
    if (!this.element.open) return;

    const offset = this.#query.offset;
    try {
      const {total, entries} = await get("entries", this.#query);

      if (offset && !entries.length) this.#turnTo(0);
      render(this.#entries, {offset, total, entries}, page => this.#list(page));
    } catch (error) {
      renderText(this.#entries, "p.bad", explain(error));
    }
  }

  #turnTo(offset) {
    this.#query.offset = offset;
    this.#onWanted();
  }

  #list({offset, total, entries}) {
    if (!entries.length) return element("p.hint", "No entries.");

    const list = table(["Entry", "Packets"],
      entries.map(({entry, packets}) => [entry, packets?.toLocaleString("en") ?? ""]));
    if (total <= PAGE) return list;

    const turn = (text, target) => Object.assign(button(text, () => this.#turnTo(target)),
      {disabled: target < 0 || target >= total});
    return [element("p.pager", turn("Previous", offset - PAGE), turn("Next", offset + PAGE),
      `${offset + 1} to ${offset + entries.length} of ${total}`), list];
  }
}
