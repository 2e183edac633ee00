// The panel with the paths between two hosts.

import {explain, get} from "./api.js";
import {byId, count, element, render, renderText, table} from "./dom.js";
import {otherEnd} from "./network.js";
import {Poller} from "./poller.js";

const PERIOD_MS = 1000;

export class PathsPanel {
  pair = null; // {from, to}, by name.

  #paths = [];
  #chosen = 0;
  #onChange;
  #poller = new Poller(PERIOD_MS, () => this.#fetch());

  constructor(onChange) {
    this.#onChange = onChange;
  }

  show(pair) {
    this.pair = pair;
    this.#paths = [];
    this.#chosen = 0;
    byId("paths").hidden = !pair;
    byId("pair").textContent = pair ? `${pair.from} → ${pair.to}` : "";
    renderText(byId("path-list"), "p.hint", "Looking for paths…");
    this.refresh();
  }

  refresh() {
    this.#poller.hurry();
  }

  // For NetworkMap.mark().
  marks(network) {
    const walks = this.#paths.map(path => this.#walk(network, path));
    const chosen = walks[this.#chosen] ?? [];

    return {
      links: walks.flat().map(step => step.link),
      chosenLinks: chosen.map(step => step.link),
      labels: chosen.filter(step => step.text),
    };
  }

  // The path's links that work, each with the node that it leaves and that node's label.
  #walk(network, {switches, ports, labels}) {
    const names = [this.pair.from, ...switches, this.pair.to];

    return names.slice(0, -1).map((from, i) => {
      const node = network.nodes.get(from);
      const exits = i ? network.linksAt(from, ports[i - 1]) : node?.links ?? [];
      const leadsOn = link => !link.isMissing && otherEnd(link, node).name === names[i + 1];

      return {link: exits.find(leadsOn), from, text: labels[i - 1]};
    }).filter(step => step.link);
  }

  async #fetch() {
    const pair = this.pair;

    if (!pair) return;

    const {paths, error} = await get("path", pair).catch(fault => ({paths: [], error: fault}));
    if (pair !== this.pair) return;
    this.#paths = paths;
    if (error) {
      renderText(byId("path-list"), "p.bad", explain(error));
      this.#onChange(false);
    } else {
      this.#choose(this.#chosen < paths.length ? this.#chosen : 0, false);
    }
  }

  #choose(place, isByUser) {
    this.#chosen = place;
    render(byId("path-list"), this.#paths, paths => this.#list(paths));
    byId("path-list").querySelectorAll("tbody tr").forEach(
      (row, i) => row.classList.toggle("chosen", i === place));
    this.#onChange(isByUser);
  }

  #list(paths) {
    const total = d3.sum(paths, path => path.weight);
    const list = table(["Switches", "Labels", "Share"], paths.map(({switches, labels, weight}) => [
      switches.join(switches.some(name => name.includes(" ")) ? ", " : " "),
      labels.join(" "),
      `${Math.round(100 * weight / total)}%`,
    ]));

    [...list.tBodies[0].rows].forEach((row, place) => {
      row.tabIndex = 0;
      row.onfocus = row.onclick = () => this.#choose(place, true);
    });
    return [element("p.hint", `${count(paths.length, "path")}. Each label picks a switch's port.`),
      list];
  }
}
