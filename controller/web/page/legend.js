// What the colours mean.

import {byId, element, render} from "./dom.js";
import {LOAD_STEPS, formatRate, loadClass} from "./load.js";
import {byName} from "./network.js";

const MAX_LISTED = 8;
const FIRST_HUE = 160;
const GOLDEN_ANGLE = 137.5; // Keeps any number of hues apart.

// By the name of the region's prober.
export function regionColours(network) {
  const probers = new Set([...network.nodes.values()].map(node => node.facts?.region));

  return new Map([...probers].filter(Boolean).sort(byName).map(
    (name, i) => [name, `oklch(var(--region-tone) ${(FIRST_HUE + i * GOLDEN_ANGLE) % 360})`]));
}

function regionKey([name, colour]) {
  const swatch = element("i");

  swatch.style.setProperty("--region", colour);
  return element("span", swatch, name);
}

function loadKey(step) {
  return element("span", element(`i.${loadClass(step)}`), step ? formatRate(step) : "idle");
}

export function showLegend(network) {
  render(byId("region-legend"), [...regionColours(network)], regions => [
    element("b", "Regions"),
    ...regions.slice(0, MAX_LISTED).map(regionKey),
    regions.length > MAX_LISTED ? `and ${regions.length - MAX_LISTED} more` : "",
    regions.length ? "" : "none",
  ]);
  render(byId("load-legend"), LOAD_STEPS, steps => [element("b", "Load"), ...steps.map(loadKey)]);
}
