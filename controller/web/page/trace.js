// The panel that follows a packet hop by hop.

import {explain, post} from "./api.js";
import {byId, element} from "./dom.js";

const pairs = object => Object.entries(object).map(pair => pair.join("=")).join(" ");

function describeEdit({kind, name, before, after}) {
  return element("div.edit", `${kind} ${name}: ${[before, after].filter(Boolean).join(" → ")}`);
}

function describeStep({table, key, hit, match, action, parameters, edits}) {
  const lookup = pairs(key) && (hit ? `hit ${pairs(match)}` : `miss ${pairs(key)}`);

  return element("p", "table ", element("b", table), ` ${lookup}`,
    hit ? ` do=${action} ${pairs(parameters)}` : null, edits.map(describeEdit));
}

function describeHeader({name, layer, fields, cut_short: isCutShort}) {
  return element("p", element("b", "inner.".repeat(layer) + name),
    isCutShort ? " (cut short) " : " ", element("span.hint", pairs(fields)));
}

function describeHop(hop) {
  const arrival = hop.in_port === null ? "" : `in ${hop.in_port} → `;
  const verdict = [hop.verdict, hop.ports.join(", "), hop.reason].filter(Boolean).join(" ");

  return element("details",
    element("summary", element("b", hop.node), element("span.hint", arrival + verdict)),
    element("div", hop.headers.map(describeHeader), hop.tables.map(describeStep)));
}

function describeEnd({outcome, message}) {
  return element(outcome === "delivered" ? "p.good" : "p.bad", message);
}

export class TracePanel {
  #hops = null;
  #latest = null; // The request whose answer is awaited.
  #onChange;

  constructor(getPair, onChange) {
    const form = byId("trace-form");

    this.#onChange = onChange;
    form.onsubmit = event => {
      event.preventDefault();
      this.#run({...getPair(), fields: form.fields.value.split(/\s+/).filter(Boolean)});
    };
  }

  clear() {
    this.#hops = this.#latest = null;
    byId("trace").replaceChildren();
  }

  // Leaves the text, which says what happened then, but takes the trace off the map.
  unmark() {
    this.#hops = null;
  }

  unmarkIfBroken(network) {
    const isBroken = hop => hop.in_port !== null && !network.linksAt(hop.node, hop.in_port).length;

    if (this.#hops?.some(isBroken)) this.unmark();
  }

  // For NetworkMap.mark().
  marks(network) {
    return this.#hops && {
      isTrace: true,
      labels: [],
      chosenLinks: this.#hops.flatMap(
        hop => [hop.in_port, ...hop.ports].flatMap(port => network.linksAt(hop.node, port))),
    };
  }

  async #run(request) {
    this.clear();
    this.#latest = request;

    const {hops, ends, error} = await post("trace", request).catch(fault => ({error: fault}));
    if (request !== this.#latest) return;
    this.#hops = hops;
    byId("trace").replaceChildren(...error ? [element("p.bad", explain(error))]
      : [...ends.map(describeEnd), ...hops.map(describeHop)]);
    this.#onChange();
  }
}
