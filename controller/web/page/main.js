// Keeps the map and the panels in step with the controller and with what the user has chosen.

import {explain, get, listen} from "./api.js";
import {byId, count, notify, render} from "./dom.js";
import {Lab} from "./lab.js";
import {showLegend} from "./legend.js";
import {Load} from "./load.js";
import {NetworkMap} from "./map.js";
import {Network} from "./network.js";
import {NodePanel} from "./node.js";
import {PathsPanel} from "./paths.js";
import {Poller} from "./poller.js";
import {startTooltip} from "./tooltip.js";
import {TracePanel} from "./trace.js";

// Events announce most changes of the topology, but not those of regions or a controller's return.
const TOPOLOGY_MS = 2000;
const STATS_MS = 1000;

const network = new Network();
const load = new Load();
const lab = new Lab();
const map = new NetworkMap(network, load, choose, link => lab.toggle(link));
const nodePanel = new NodePanel(network);
const tracePanel = new TracePanel(() => pathsPanel.pair, showChoice);
const pathsPanel = new PathsPanel(isByUser => {
  if (isByUser) tracePanel.unmark();
  showChoice();
});
const topologyPoller = new Poller(TOPOLOGY_MS, fetchTopology);
const statsPoller = new Poller(STATS_MS, fetchStats);

let firstHost = null; // The name of one that waits for a second.
let shownTopology = null; // As text; null while there is no controller.

function showChoice() {
  const names = [nodePanel.name, firstHost, ...Object.values(pathsPanel.pair ?? {})];

  byId("help").hidden = names.some(Boolean);
  map.mark({names, ...pathsPanel.marks(network), ...tracePanel.marks(network)});
}

function showPair(pair) {
  firstHost = null;
  pathsPanel.show(pair);
  tracePanel.clear();
  showChoice();
}

function closeNode() {
  firstHost = null;
  nodePanel.show(null);
  showChoice();
}

function choose({name, isHost}) {
  if (!isHost) {
    nodePanel.show(name);
  } else if (firstHost === null || firstHost === name) {
    showPair(null);
    firstHost = name;
    nodePanel.show(name, "Click another host for the paths to it.");
  } else {
    nodePanel.show(null);
    showPair({from: firstHost, to: name});
  }
  showChoice();
  document.querySelector("aside").scrollTo(0, 0);
}

function search(event) {
  const input = event.target.node;
  const node = network.find(input.value) ?? network.find(input.value.trim());

  event.preventDefault();
  if (node) {
    input.value = "";
    choose(node);
    map.reveal(node);
  } else if (input.value) {
    notify(`No node has the name or address ${input.value}.`);
  }
}

function showNetwork() {
  const names = [...network.nodes.keys()];

  byId("empty").hidden = names.length > 0;
  render(byId("names"), names, () => names.map(name => new Option("", name)));
  map.update();
  showLegend(network);
  lab.showMissing(network);
  nodePanel.update();
  showChoice();
}

function showConnection(error) {
  document.body.classList.toggle("gone", Boolean(error));
  byId("status").classList.toggle("live", !error);
  byId("status").textContent = error ? `${explain(error)} Trying again…` : "Live";
}

function takeTopology(topology) {
  const {switches, hosts, links} = topology;
  const text = JSON.stringify(topology);

  if (text === shownTopology) return;
  shownTopology = text;
  byId("counts").textContent = [count(switches.length, "switch", "switches"),
    count(hosts.length, "host"), count(links.length, "link")].join(" · ");
  network.update(topology);
  tracePanel.unmarkIfBroken(network);
  showNetwork();
  pathsPanel.refresh();
}

async function fetchTopology() {
  let topology;

  try {
    if (shownTopology === null) await lab.detect();
    topology = await get("topology");
  } catch (error) {
    shownTopology = null;
    network.loseController();
    showConnection(error);
    return;
  }
  if (shownTopology === null) statsPoller.hurry();
  showConnection(null);
  takeTopology(topology);
  listen(() => topologyPoller.hurry());
}

async function fetchStats() {
  const askedMs = performance.now();
  const stats = shownTopology && await get("stats").catch(() => null);

  if (!stats) return;
  load.update(stats, askedMs);
  map.update();
  nodePanel.update(stats);
}

byId("search").onsubmit = search;
byId("node-close").onclick = closeNode;
byId("paths-close").onclick = () => showPair(null);
byId("forget").onclick = () => {
  network.forgetMissing();
  showNetwork();
};
document.onkeydown = ({key}) => {
  if (key !== "Escape") return;
  closeNode();
  showPair(null);
};
startTooltip(load, lab);
topologyPoller.hurry();
