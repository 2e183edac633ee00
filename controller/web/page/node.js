// The panel with one node's facts, protocol tree, tables and drops.

import {explain, get} from "./api.js";
import {byId, element, render, renderText, table} from "./dom.js";
import {Poller} from "./poller.js";
import {TableView} from "./tables.js";

const PERIOD_MS = 2000;

function listFacts(facts) {
  const rows = [["dpid", facts.dpid], ["MAC", facts.mac], ["addresses", facts.ips?.join(" ")],
    ["data plane", facts.datapath], ["region", facts.region],
    ["state", !facts.connected && "not connected"]];

  return table(null, rows.filter(([, value]) => value));
}

function listDrops(drops) {
  const rows = Object.entries(drops).filter(([, frames]) => frames).sort((a, b) => b[1] - a[1]);

  if (!rows.length) return element("p.hint", "None.");
  return table(null, rows.map(([reason, frames]) => [reason, frames.toLocaleString("en")]));
}

function describeSize({min_length: least, max_length: most, repeat}) {
  const bytes = least === most ? least : `${least} to ${most}`;

  return ` ${bytes} ${most === 1 ? "byte" : "bytes"}${repeat > 1 ? `, up to ${repeat} times` : ""}`;
}

// A header that several lead to has its branches where it is nearest to the root.
function drawTree(parser) {
  if (!parser.length) return element("p.hint", "It parses nothing.");

  const name = ({layer, header}) => element("b", "inner.".repeat(layer) + header);
  const items = new Map([[0, element("div")]]);
  for (const [index, item] of items) {
    const header = parser[index];
    const branches = [...new Set(header.next.map(({node}) => node))].map(target => {
      const causes = header.next.filter(({node}) => node === target).map(({when}) => when);
      const branch = element("li", `${causes.join(" or ")} → `);

      if (items.has(target)) branch.append(name(parser[target]), element("span.hint", " shared"));
      else items.set(target, branch);
      return branch;
    });

    item.append(name(header), element("span.hint", describeSize(header)), element("ul", branches));
  }
  return items.get(0);
}

export class NodePanel {
  name = null;

  #network;
  #stats = new Map(); // By name.
  #views = [];
  #poller = new Poller(PERIOD_MS, () => this.#fetch());

  constructor(network) {
    this.#network = network;
  }

  show(name, hint = "") {
    this.name = name;
    byId("node").hidden = name === null;
    byId("node-name").textContent = name;
    byId("node-hint").textContent = hint;
    for (const id of ["tree", "tables"]) renderText(byId(id), "p.hint", "Loading…");
    this.update();
    this.#poller.hurry();
  }

  // After the network has changed, or with a new answer of GET /v1/stats.
  update(stats) {
    if (stats) this.#stats = new Map(stats.nodes.map(node => [node.name, node]));

    const facts = this.#network.nodes.get(this.name)?.facts;
    const counters = this.#stats.get(this.name);
    if (facts) render(byId("node-facts"), facts, listFacts);
    else renderText(byId("node-facts"), "p.bad", "It has left the network.");
    if (counters?.answered) render(byId("drops"), counters.drops, listDrops);
    else renderText(byId("drops"), "p.hint", "Its agent has not answered.");

    const hasProgram = Boolean(facts && counters?.has_agent);
    if (hasProgram && byId("node-program").hidden) this.#poller.hurry();
    byId("node-program").hidden = !hasProgram;
  }

  async #fetch() {
    const name = this.name;

    if (byId("node-program").hidden) return;
    try {
      const [{parser}, {tables}] =
        await Promise.all([get("tree", {node: name}), get("tables", {nodes: name})]);

      if (name !== this.name) return;
      render(byId("tree"), parser, drawTree);
      render(byId("tables"), tables.map(outline => ({...outline, nodes: null})), outlines => {
        this.#views = outlines.map(each => new TableView(name, each, () => this.#poller.hurry()));
        return this.#views.map(view => view.element);
      });
      await Promise.all(this.#views.map((view, i) => view.refresh(tables[i])));
    } catch (error) {
      if (name === this.name) renderText(byId("tree"), "p.bad", explain(error));
    }
  }
}
