// Draws the network, with what is chosen on it.

import {byId} from "./dom.js";
import {layOutByForce} from "./force.js";
import {layOutLayers} from "./layers.js";
import {regionColours} from "./legend.js";
import {isIdle, loadClass} from "./load.js";
import {Viewport} from "./viewport.js";

// In pixels.
const MAX_RADIUS = 17;
const LETTER_WIDTH = 7;
const BEND = 22; // Between parallel links.
const POD_PADDING = 34;
const LABEL_DISTANCE = 26; // From the edge of a switch to its label on a path.

const MAX_CAPTION = 18; // Letters.

// More links than these would make zooming and panning jerky, so they wait until that has paused.
const MAX_MOVING_LINKS = 600;
const PAUSE_MS = 200;

function join(layer, tag, data, key) {
  const selection = d3.select(byId(layer)).selectAll(tag).data(data, key);

  selection.exit().remove();
  return [selection, selection.enter().append(tag)];
}

// For each link's key, its place among those that join the same nodes, and their number.
function findParallels(links) {
  const bundles = d3.nest().key(link => `${link.a.name}\n${link.b.name}`).entries(links);

  return new Map(bundles.flatMap(({values}) => values.map(link => link.key).sort()
    .map((key, place) => [key, {place, total: values.length}])));
}

function shorten(name) {
  const letters = [...name];

  return letters.length > MAX_CAPTION ? `${letters.slice(0, MAX_CAPTION - 1).join("")}…` : name;
}

export class NetworkMap {
  #network;
  #load;
  #viewport = new Viewport(byId("map"), () => this.#follow());
  #shape = null;
  #layout;
  #parallels;
  #spots = new Map(); // {x, y, radius, room, isInView} in pixels, by name.
  #marks = {names: [], links: [], chosenLinks: [], labels: []};
  #isDue = false;
  #hasMoved = false;
  #pauseTimer = null; // Null while the view is at rest.

  constructor(network, load, onNode, onLink) {
    // d3 marks the click that ends a drag as prevented.
    const whenClicked = handle => event => {
      if (!event.defaultPrevented) handle(d3.select(event.target).datum());
    };

    this.#network = network;
    this.#load = load;
    byId("nodes").onclick = whenClicked(onNode);
    byId("links").onclick = byId("halos").onclick = whenClicked(onLink);
    this.update();
  }

  // After the network or its load has changed.
  update() {
    const isReshaped = this.#shape !== this.#network.shape;

    if (isReshaped) {
      this.#shape = this.#network.shape;
      this.#layout = layOutLayers(this.#network) ?? layOutByForce(this.#network);
      this.#parallels = findParallels(this.#network.links);
      this.#viewport.setLayout(this.#layout);
    }
    this.#redraw(isReshaped);
  }

  // 'marks' has the 'names' of chosen nodes, the 'links' of all paths, the 'chosenLinks' of one
  // path or, with 'isTrace', of a trace, and that path's 'labels' as {link, from, text}.
  mark(marks) {
    this.#marks = marks;
    this.#redraw(false);
  }

  reveal(node) {
    this.#viewport.reveal(this.#layout.places.get(node.name));
  }

  #follow() {
    clearTimeout(this.#pauseTimer);
    this.#pauseTimer = setTimeout(() => {
      this.#pauseTimer = null;
      this.#redraw(true);
    }, PAUSE_MS);
    this.#redraw(true);
  }

  #redraw(hasMoved) {
    this.#hasMoved ||= hasMoved;
    if (!this.#isDue) requestAnimationFrame(() => this.#draw());
    this.#isDue = true;
  }

  #draw() {
    const view = this.#viewport.projection();

    if (this.#hasMoved) {
      this.#project(view);
      this.#drawPods(view);
    }
    this.#drawLinks();
    this.#drawNodes();
    this.#drawCaptions();
    this.#drawMarks();
    this.#isDue = this.#hasMoved = false;
  }

  #project(view) {
    this.#spots = new Map([...this.#layout.places].map(([name, place]) => {
      const room = place.room * view.scale;
      const radius = Math.min(Math.max(0.4 * room, 1), MAX_RADIUS);
      const [x, y] = [view.x(place.x), view.y(place.y)];

      return [name, {x, y, radius, room, isInView: x > -radius && x < view.width + radius}];
    }));

    this.#setCrowding(d3.min([...this.#spots.values()], spot => spot.radius));
  }

  // In steps, because each change restyles every link. Paths would be lost behind a crowd of links.
  #setCrowding(leastRadius) {
    const map = byId("map");
    const isCrowded = leastRadius < 3;

    map.style.setProperty("--scale", isCrowded ? 0.35 : leastRadius < 7 ? 0.65 : 1);
    if (isCrowded === map.classList.contains("crowded")) return;
    map.classList.toggle("crowded", isCrowded);
    map.insertBefore(byId("halos"), byId(isCrowded ? "nodes" : "links"));
  }

  #drawPods(view) {
    const [pods] = join("pods", "rect", this.#layout.pods);

    pods.attr({
      x: pod => view.x(pod.left),
      y: pod => view.y(pod.top) - POD_PADDING,
      width: pod => view.x(pod.right) - view.x(pod.left),
      height: pod => view.y(pod.bottom) - view.y(pod.top) + 2 * POD_PADDING,
      rx: 10,
    });
  }

  // Parallel links bend apart, and one within a layer arches over the nodes between its ends.
  #curve(link) {
    const [a, b] = [this.#spots.get(link.a.name), this.#spots.get(link.b.name)];
    const {place, total} = this.#parallels.get(link.key);

    if (a === b) {
      const reach = a.radius + (place + 1.5) * BEND;

      return `M${a.x},${a.y}c${-reach},${-1.2 * reach} ${reach},${-1.2 * reach} 0,0`;
    }

    const isFlat = this.#layout.isLayered && a.y === b.y;
    const bend = isFlat ? (place + 1) * Math.sign(a.x - b.x) : place - (total - 1) / 2;
    if (!bend) return `M${a.x},${a.y}L${b.x},${b.y}`;

    const push = 2 * BEND * bend / Math.hypot(b.x - a.x, b.y - a.y);
    return `M${a.x},${a.y}Q${(a.x + b.x) / 2 - push * (b.y - a.y)},` +
      `${(a.y + b.y) / 2 + push * (b.x - a.x)} ${b.x},${b.y}`;
  }

  // Between layers, the links that only pass through the view would fill it.
  #linksToDraw() {
    const isInView = node => this.#spots.get(node.name).isInView;
    const stands = link => link.isMissing || !isIdle(this.#load.rate(link));
    const links = this.#network.links.filter(
      link => !this.#layout.isLayered || isInView(link.a) || isInView(link.b) || stands(link));

    return this.#pauseTimer && links.length > MAX_MOVING_LINKS ? links.filter(stands) : links;
  }

  #drawLinks() {
    const [links, added] = join("links", "g", this.#linksToDraw(), link => link.key);
    const load = this.#load;

    added.append("path").attr("class", "wire");
    added.append("path").attr("class", "reach");
    links.each(function (link) {
      const rate = load.rate(link);
      const look = `link ${link.isMissing ? "missing" : loadClass(rate)}`;

      if (this.getAttribute("class") === look) return;
      this.setAttribute("class", look);
      if (link.isMissing || !isIdle(rate)) this.parentNode.append(this); // In front of idle ones.
    });
    for (const paths of [links.select(".wire"), links.select(".reach")]) {
      if (this.#hasMoved || !added.empty()) paths.attr("d", link => this.#curve(link));
    }
  }

  #drawNodes() {
    const colours = regionColours(this.#network);
    const spot = node => this.#spots.get(node.name);
    const inView = [...this.#network.nodes.values()].filter(node => spot(node).isInView);
    const [nodes] = join("nodes", "rect", inView, node => node.name);

    nodes.classed({
      node: true,
      absent: node => !node.facts?.connected,
      chosen: node => this.#marks.names.includes(node.name),
    }).style("--region", node => colours.get(node.isHost ? node.name : node.facts?.region));
    if (!this.#hasMoved) return;
    nodes.attr({
      x: node => spot(node).x - spot(node).radius,
      y: node => spot(node).y - spot(node).radius,
      width: node => 2 * spot(node).radius,
      height: node => 2 * spot(node).radius,
      rx: node => spot(node).radius * (node.isHost ? 1 : 0.35),
    });
  }

  // A name stands in its node, or else below it if there is room or the node matters.
  #drawCaptions() {
    const {names, chosenLinks} = this.#marks;
    const marked = new Set([...names, ...chosenLinks.flatMap(link => [link.a.name, link.b.name])]);
    const captions = [...this.#spots].flatMap(([name, {x, y, radius, room, isInView}]) => {
      const text = shorten(name);
      const isInside = radius >= 8 && text.length * LETTER_WIDTH <= 2 * radius;
      const hasRoom = room >= LETTER_WIDTH * Math.max(this.#layout.isLayered ? text.length : 0, 4);

      if (!isInView || !(isInside || hasRoom || marked.has(name))) return [];
      return {name, text, isInside, x, y: isInside ? y : y + radius + 10};
    });

    join("captions", "text", captions, caption => caption.name)[0]
      .text(caption => caption.text)
      .attr({x: ({x}) => x, y: ({y}) => y, class: ({isInside}) => isInside ? "inside" : "outside"});
  }

  #drawMarks() {
    const {links, chosenLinks, labels, isTrace} = this.#marks;
    const isDrawn = link => this.#parallels.has(link.key);
    const [halos] = join("halos", "path", [...new Set([...links, ...chosenLinks])].filter(isDrawn));
    const paths = new Map();

    halos.attr("d", link => this.#curve(link)).classed({
      chosen: link => chosenLinks.includes(link),
      traced: link => isTrace && chosenLinks.includes(link),
    }).each(function (link) { paths.set(link, this); });

    const fits = ({link}) => paths.get(link)?.getTotalLength() > 2 * LABEL_DISTANCE;
    const [badges, added] = join("labels", "g", labels.filter(fits));
    added.append("circle").attr("r", 8.5);
    added.append("text");
    badges.select("text").text(label => label.text);
    badges.attr("transform", ({link, from}) => {
      const length = paths.get(link).getTotalLength();
      const distance = Math.min(this.#spots.get(from).radius + LABEL_DISTANCE, length / 2);
      const {x, y} = paths.get(link).getPointAtLength(
        link.a.name === from ? distance : length - distance);

      return `translate(${x},${y})`;
    });
  }
}
