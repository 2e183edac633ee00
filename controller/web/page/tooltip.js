// Describes the node or link under the pointer.

import {byId} from "./dom.js";
import {formatRate} from "./load.js";
import {endsOf} from "./network.js";

const OFFSET = 14; // Pixels.

function describeNode({name, facts}) {
  if (!facts) return [name, "has left"];
  return [name, ...facts.ips ?? [], facts.region && `in the region of ${facts.region}`,
    !facts.connected && "not connected"];
}

function describeLink(link, load, lab) {
  const rate = load.rate(link);

  return [endsOf(link).join(" – "),
    link.isMissing ? "down" : rate !== undefined && formatRate(rate),
    link.weight > 1 && `weight ${link.weight}`,
    lab.isRunning && `Click to ${link.isMissing ? "restore" : "cut"}`];
}

export function startTooltip(load, lab) {
  const [map, tooltip] = [byId("map"), byId("tooltip")];

  map.onmouseleave = map.onclick = () => { tooltip.hidden = true; };
  map.onmousemove = event => {
    const thing = d3.select(event.target).datum();

    tooltip.hidden = !thing || event.buttons > 0;
    if (tooltip.hidden) return;
    tooltip.textContent = (thing.key ? describeLink(thing, load, lab) : describeNode(thing))
      .filter(Boolean).join("\n");

    const frame = map.getBoundingClientRect();
    const beside = (pointer, size, limit) =>
      `${pointer + OFFSET + size < limit ? pointer + OFFSET : pointer - OFFSET - size}px`;
    tooltip.style.left = beside(event.clientX - frame.left, tooltip.offsetWidth, frame.width);
    tooltip.style.top = beside(event.clientY - frame.top, tooltip.offsetHeight, frame.height);
  };
}
