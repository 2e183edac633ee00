// Lays out any graph with d3's simulation of forces. viewport.js describes a layout.

import {distances} from "./network.js";

const LINK_LENGTH = 60;
const HOST_LINK_LENGTH = 22;
const MAX_TICKS = 300;
const MAX_MS = 1500; // The page does not respond meanwhile.

// Starts each node at its distances from four that are far apart. That leaves few tangles for the
// forces to undo, and gives a network the same picture every time.
function startingPoints(nodes) {
  const pivots = [];
  const farthest = sources => [...distances(sources).keys()].pop();

  while (pivots.length < 4) pivots.push(farthest(pivots.length ? pivots : [nodes[0]]));

  const [west, east, north, south] = pivots.map(pivot => distances([pivot]));
  const along = (from, to, node) => ((from.get(node) ?? 0) - (to.get(node) ?? 0)) * LINK_LENGTH / 2;
  return new Map(nodes.map((node, i) => [node, {
    x: along(west, east, node) + Math.cos(i) * HOST_LINK_LENGTH,
    y: along(north, south, node) + Math.sin(i) * HOST_LINK_LENGTH,
    isHost: node.isHost,
  }]));
}

function simulate(points, links) {
  const deadline = performance.now() + MAX_MS;
  const force = d3.layout.force().nodes(points).links(links).gravity(0.04)
    .charge(point => (point.isHost ? -150 : -400))
    .linkDistance(link => (link.source.isHost || link.target.isHost ? HOST_LINK_LENGTH
      : LINK_LENGTH))
    .start();

  for (let i = 0; i < MAX_TICKS && performance.now() < deadline; i++) force.tick();
  force.stop();
}

export function layOutByForce(network) {
  const nodes = [...network.nodes.values()];
  const layout = {isLayered: false, width: 1, height: 1, places: new Map(), pods: []};

  if (!nodes.length) return layout;

  const pointOf = startingPoints(nodes);
  const points = [...pointOf.values()];
  simulate(points, network.links.filter(link => link.a !== link.b)
    .map(link => ({source: pointOf.get(link.a), target: pointOf.get(link.b)})));

  const [left, right] = d3.extent(points, point => point.x);
  const [top, bottom] = d3.extent(points, point => point.y);
  for (const [node, {x, y}] of pointOf)
    layout.places.set(node.name, {x: x - left, y: y - top, room: node.isHost ? 30 : 40});
  return {...layout, width: right - left, height: bottom - top};
}
