// Pan and zoom: from the feeder's coordinates to the canvas's.

const MARGIN = 34;
const MAX_ZOOM = 2000;
const DRAG_PIXELS = 4;

const extent = (values) => [values.reduce((a, b) => Math.min(a, b)), values.reduce((a, b) => Math.max(a, b))];

export class Viewport {
  zoom = 1;
  dragged = false; // since the button went down: its click chooses nothing
  #canvas;
  #changed;
  #bounds = [
    [0, 1],
    [0, 1],
  ];
  #centre = [0, 0];

  constructor(canvas, changed) {
    this.#canvas = canvas;
    this.#changed = changed;
    let down = null;
    let last = null;
    canvas.addEventListener("pointerdown", (event) => {
      down = last = event;
      this.dragged = false;
      canvas.setPointerCapture(event.pointerId);
    });
    canvas.addEventListener("lostpointercapture", () => (down = null));
    canvas.addEventListener("pointermove", (event) => {
      if (event.pointerId !== down?.pointerId) return;
      this.dragged ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) > DRAG_PIXELS;
      if (!this.dragged) return;
      this.#shift(last.clientX - event.clientX, last.clientY - event.clientY);
      last = event;
    });
    const wheel = (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoomBy(
        2 ** (-pixels / 300),
        event.offsetX - canvas.clientWidth / 2,
        event.offsetY - canvas.clientHeight / 2,
      );
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
  }

  cover(xs, ys) {
    this.#bounds = [extent(xs), extent(ys)];
    this.fit();
  }

  fit() {
    this.zoom = 1;
    this.centreOn(...this.#bounds.map(([least, most]) => (least + most) / 2));
  }

  centreOn(x, y) {
    this.#centre = [x, y].map((value, k) =>
      Math.min(Math.max(value, this.#bounds[k][0]), this.#bounds[k][1]),
    );
    this.#changed();
  }

  /** The point this far from the canvas's centre stays where it is. */
  zoomBy(factor, dx = 0, dy = 0) {
    const before = this.zoom;
    this.zoom = Math.min(Math.max(before * factor, 1), MAX_ZOOM);
    if (this.zoom === 1) this.fit();
    else this.#shift(dx * (this.zoom / before - 1), dy * (this.zoom / before - 1));
  }

  project(xs, ys) {
    const scale = this.#scale();
    const [x0, y0] = this.#centre;
    const { clientWidth, clientHeight } = this.#canvas;
    return [
      xs.map((x) => clientWidth / 2 + (x - x0) * scale),
      ys.map((y) => clientHeight / 2 - (y - y0) * scale),
    ];
  }

  #scale() {
    const room = [this.#canvas.clientWidth, this.#canvas.clientHeight].map((size) =>
      Math.max(1, size - 2 * MARGIN),
    );
    const scale = Math.min(...this.#bounds.map(([least, most], k) => room[k] / (most - least)));
    return this.zoom * (Number.isFinite(scale) ? scale : 1);
  }

  #shift(dx, dy) {
    this.centreOn(this.#centre[0] + dx / this.#scale(), this.#centre[1] - dy / this.#scale());
  }
}

/** Which of these points is under the pointer, if any is. */
export function nearest(xs, ys, event) {
  let found,
    least = 14 ** 2;
  xs.forEach((x, k) => {
    const square = (x - event.offsetX) ** 2 + (ys[k] - event.offsetY) ** 2;
    if (square < least) [found, least] = [k, square];
  });
  return found;
}
