// Lays out a fat-tree, tree or leaf-spine: hosts at the bottom, and each switch as high as it is
// far from them. Names play no part but for the order. viewport.js describes a layout.

import {byName, distances, neighbours} from "./network.js";

const MAX_LEVEL = 12;
const GAP_PER_LEVEL = 0.3; // Between groups, in the widths of a host.

// Few links stay within a level, and most switches gather several nodes from the level below.
function isLayered(network, level) {
  const links = network.links.filter(link => link.a !== link.b);
  const flat = links.filter(link => level(link.a) === level(link.b));
  const upper = [...network.nodes.values()].filter(node => level(node) > 1);
  const gathering = upper.filter(
    node => new Set(neighbours(node).filter(next => level(next) < level(node))).size > 1);

  return flat.length <= links.length / 10 && gathering.length >= upper.length / 2 &&
    upper.every(node => level(node) <= MAX_LEVEL);
}

// The connected parts of 'nodes', which keep their order.
function split(nodes) {
  const left = new Set(nodes);
  const partOf = new Map();

  for (const first of left) {
    const part = [];
    const reached = [first];

    left.delete(first);
    for (const node of reached) {
      partOf.set(node, part);
      reached.push(...neighbours(node).filter(next => left.delete(next)));
    }
  }
  for (const node of nodes) partOf.get(node).push(node);
  return [...new Set(nodes.map(node => partOf.get(node)))];
}

// A connected part is its top row above the groups that it falls into without that row.
function makeGroup(nodes, level) {
  const top = d3.max(nodes, level);
  const row = nodes.filter(node => level(node) === top);
  const children = split(nodes.filter(node => level(node) < top))
    .map(part => makeGroup(part, level));

  return joinGroups(top, row, children);
}

function joinGroups(top, row, children) {
  const gap = GAP_PER_LEVEL * Math.max(top - 1, 0);

  return {top, row, children,
    width: Math.max(row.length, d3.sum(children, child => child.width + gap))};
}

function place(group, left, layout) {
  const room = group.width / group.row.length;
  const gap = (group.width - d3.sum(group.children, child => child.width)) / group.children.length;
  let x = left + gap / 2;

  group.row.forEach((node, i) => layout.places.set(
    node.name, {x: left + (i + 0.5) * room, y: layout.height - group.top, room}));
  for (const child of group.children) {
    if (child.top === layout.height - 1 && child.top > 1)
      layout.pods.push({left: x, right: x + child.width, top: 1, bottom: layout.height});
    place(child, x, layout);
    x += child.width + gap;
  }
}

// Null if the network has no layers.
export function layOutLayers(network) {
  const nodes = [...network.nodes.values()].sort((a, b) => byName(a.name, b.name));
  const levels = distances(nodes.filter(node => node.isHost));
  const level = node => levels.get(node) ?? 1;

  if (!levels.size || !isLayered(network, level)) return null;

  const height = Math.max(d3.max(nodes, level), 1);
  const whole = joinGroups(height + 1, [], split(nodes).map(part => makeGroup(part, level)));
  const layout = {isLayered: true, width: whole.width, height, places: new Map(), pods: []};

  place(whole, 0, layout);
  return layout;
}
