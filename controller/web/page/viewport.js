// Zooms and pans, and turns a layout's units into pixels.
//
// A layout is {isLayered, width, height, places, pods}. 'places' gives {x, y, room} for each name,
// where 'room' is the width that the node may fill, and a pod is {left, right, top, bottom}.
// Layers zoom only sideways, so that all of them stay in view however wide the network is.

import {byId} from "./dom.js";

const MARGIN = {x: 16, y: 64};
const MAX_ZOOM = 200;
const MAX_FITTED_SCALE = 2.5; // Keeps a small graph from being blown up.
const READABLE_ROOM = 44; // Pixels.

export class Viewport {
  #svg;
  #onChange;
  #layout = null;
  #zoom = d3.behavior.zoom().scaleExtent([1, MAX_ZOOM]);

  constructor(svg, onChange) {
    this.#svg = svg;
    this.#onChange = onChange;
    this.#zoom.on("zoom", () => this.#move(this.#zoom.scale(), this.#zoom.translate()));
    d3.select(svg).call(this.#zoom).on("dblclick.zoom", null);
    new ResizeObserver(onChange).observe(svg);
    byId("zoom-in").onclick = () => this.#zoomBy(2);
    byId("zoom-out").onclick = () => this.#zoomBy(0.5);
    byId("zoom-fit").onclick = () => this.#move(1, [0, 0]);
  }

  setLayout(layout) {
    const isOtherKind = layout.isLayered !== this.#layout?.isLayered;

    this.#layout = layout;
    if (isOtherKind) this.#move(1, [0, 0]);
  }

  // {x, y} are functions from units to pixels; 'scale' is that of x, and 'width' is in pixels.
  projection() {
    const {isLayered, width, height} = this.#layout;
    const [viewWidth, viewHeight] = this.#size();
    const [panX, panY] = this.#zoom.translate();
    const zoom = this.#zoom.scale();
    let fitX = Math.max(viewWidth - 2 * (isLayered ? MARGIN.x : MARGIN.y), 1) / width;
    let fitY = Math.max(viewHeight - 2 * MARGIN.y, 1) / height;

    if (!isLayered) fitX = fitY = Math.min(fitX, fitY, MAX_FITTED_SCALE);

    const fittedY = y => viewHeight / 2 + (y - height / 2) * fitY;
    return {
      x: x => panX + zoom * (viewWidth / 2 + (x - width / 2) * fitX),
      y: isLayered ? fittedY : y => panY + zoom * fittedY(y),
      scale: zoom * fitX,
      width: viewWidth,
    };
  }

  // Brings a place to the middle, large enough for its name to show.
  reveal(place) {
    const {x, y, scale} = this.projection();

    this.#zoomBy(Math.max(READABLE_ROOM / (place.room * scale), 1), [x(place.x), y(place.y)]);
  }

  #size() {
    return [this.#svg.clientWidth, this.#svg.clientHeight];
  }

  // What is at 'focus' ends up in the middle.
  #zoomBy(factor, focus = this.#size().map(length => length / 2)) {
    const before = this.#zoom.scale();
    const zoom = Math.min(Math.max(before * factor, 1), MAX_ZOOM);

    this.#move(zoom, this.#zoom.translate().map(
      (pan, i) => this.#size()[i] / 2 - (focus[i] - pan) * zoom / before));
  }

  // The picture cannot be pushed out of view.
  #move(zoom, pans) {
    this.#zoom.scale(zoom).translate(
      pans.map((pan, i) => Math.min(Math.max(pan, this.#size()[i] * (1 - zoom)), 0)));
    this.#onChange();
  }
}
