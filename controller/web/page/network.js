// The graph: what the controller reports, and the links that it has reported before. Those stay,
// as missing, until one of their ports has another link or both of their nodes have gone.

const MAX_MISSING = 4096;
const STORAGE_KEY = "missing links"; // So that a cut link can be restored after a reload.

export const byName = new Intl.Collator("en", {numeric: true}).compare;

export const otherEnd = (link, node) => (link.a === node ? link.b : link.a);
export const neighbours = node => node.links.map(link => otherEnd(link, node));
export const endsOf = link => [`${link.a.name}:${link.aPort}`, `${link.b.name}:${link.bPort}`];

// The distance in links from the nearest of 'sources' to each node that they reach.
export function distances(sources) {
  const found = new Map(sources.map(node => [node, 0]));

  for (const [node, distance] of found) {
    for (const next of neighbours(node)) {
      if (!found.has(next)) found.set(next, distance + 1);
    }
  }
  return found;
}

// A browser may refuse storage. Missing links then last until the page is reloaded.
function withStorage(use) {
  try {
    return use(sessionStorage);
  } catch {
    return null;
  }
}

export class Network {
  nodes = new Map(); // By name: {name, isHost, facts, links}. One that has left has no facts.
  links = []; // {key, a, aPort, b, bPort, weight, isMissing}
  shape = ""; // Changes when a node or link is added or forgotten.

  #topology = {switches: [], hosts: [], links: []};
  #present = []; // Links as in the API, with 'hosts', the names of those among their ends.
  #missing = withStorage(storage => JSON.parse(storage.getItem(STORAGE_KEY))) ?? [];

  update(topology) {
    const hosts = new Set(topology.hosts.map(host => host.name));
    const names = new Set([...hosts, ...topology.switches.map(node => node.name)]);
    const portsOf = link => [`${link.a}:${link.a_port}`, `${link.b}:${link.b_port}`];
    const usedPorts = new Set(topology.links.flatMap(portsOf));

    this.#missing = [...this.#missing, ...this.#present]
      .filter(link => !portsOf(link).some(port => usedPorts.has(port)))
      .filter(link => names.has(link.a) || names.has(link.b))
      .slice(-MAX_MISSING);
    this.#present = topology.links.map(
      link => ({...link, hosts: [link.a, link.b].filter(name => hosts.has(name))}));
    this.#topology = topology;
    this.#build();
  }

  // The next controller may have another network, so what it lacks does not count as missing.
  loseController() {
    this.#present = [];
  }

  forgetMissing() {
    this.#missing = [];
    this.update(this.#topology);
  }

  // By its name, or a host by one of its addresses.
  find(text) {
    return this.nodes.get(text) ?? [...this.nodes.values()].find(
      ({facts}) => facts?.mac === text.toLowerCase() || facts?.ips?.includes(text));
  }

  // Those that work. Plain hosts may share a port, so there can be several.
  linksAt(name, port) {
    return (this.nodes.get(name)?.links ?? []).filter(link => !link.isMissing &&
      (link.a.name === name && link.aPort === port || link.b.name === name && link.bPort === port));
  }

  #addNode(name, isHost, facts) {
    if (!this.nodes.has(name)) this.nodes.set(name, {name, isHost, facts, links: []});
    return this.nodes.get(name);
  }

  #addLink({a, a_port: aPort, b, b_port: bPort, weight, hosts}, isMissing) {
    const ends = [a, b].map(name => this.#addNode(name, hosts.includes(name), null));
    const link = {a: ends[0], aPort, b: ends[1], bPort, weight, isMissing};

    link.key = endsOf(link).join("\n");
    for (const node of new Set(ends)) node.links.push(link);
    this.links.push(link);
  }

  #build() {
    this.nodes = new Map();
    this.links = [];
    for (const facts of this.#topology.switches) this.#addNode(facts.name, false, facts);
    for (const facts of this.#topology.hosts) this.#addNode(facts.name, true, facts);
    for (const link of this.#present) this.#addLink(link, false);
    for (const link of this.#missing) this.#addLink(link, true);
    this.shape = [...this.nodes.keys(), ...this.links.map(link => link.key)].sort().join("\n");
    withStorage(storage => storage.setItem(STORAGE_KEY, JSON.stringify(this.#missing)));
  }
}
