// A canvas that is sharp on any screen and is painted at most once a frame, and what charts share.

const style = getComputedStyle(document.documentElement);
const token = (name) => style.getPropertyValue(`--${name}`).trim();

export const INK = token("ink");
export const QUIET = token("quiet");
export const GRID = token("grid");
export const PANEL = token("panel");
export const WARNING = token("warning");
export const FAULT = token("fault");
export const SHORT_CIRCUIT = token("short-circuit");
export const PHASE_COLOURS = [0, 1, 2].map((phase) => token(`phase-${phase}`));
export const FONT = `11px ${style.fontFamily}`;

export class Surface {
  #paint;
  #due = false;

  /** `paint(context, width, height)` works in CSS pixels. */
  constructor(canvas, paint) {
    this.canvas = canvas;
    this.#paint = paint;
    new ResizeObserver(() => this.repaint()).observe(canvas);
  }

  repaint() {
    if (this.#due) return;
    this.#due = true;
    requestAnimationFrame(() => {
      this.#due = false;
      this.#paintNow();
    });
  }

  #paintNow() {
    const { canvas } = this;
    const { clientWidth: width, clientHeight: height } = canvas;
    const pixels = [width, height].map((length) => Math.round(length * devicePixelRatio));
    if (canvas.width !== pixels[0] || canvas.height !== pixels[1]) [canvas.width, canvas.height] = pixels;
    const context = canvas.getContext("2d");
    context.save();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.clearRect(0, 0, width, height);
    Object.assign(context, { font: FONT, textBaseline: "middle" });
    if (width && height) this.#paint(context, width, height);
    context.restore();
  }
}

export function label(context, text, x, y, align = "left", colour = QUIET) {
  Object.assign(context, { textAlign: align, fillStyle: colour });
  context.fillText(text, x, y);
}

export function rule(context, x0, y0, x1, y1, colour = GRID, dashes = []) {
  Object.assign(context, { strokeStyle: colour, lineWidth: 1 });
  context.setLineDash(dashes);
  context.beginPath();
  context.moveTo(Math.round(x0) + 0.5, Math.round(y0) + 0.5);
  context.lineTo(Math.round(x1) + 0.5, Math.round(y1) + 0.5);
  context.stroke();
  context.setLineDash([]);
}

export const linear = (from, to, start, end) => (value) =>
  start + ((value - from) / (to - from)) * (end - start);

export function multiples(step, from, to) {
  const first = Math.ceil(from / step);
  const length = Math.min(50, Math.floor(to / step) - first + 1);
  return Array.from({ length }, (_, k) => (first + k) * step);
}

/** At most `most` round values from `from` to `to`, each with its text. */
export function ticks(from, to, most) {
  const rough = (to - from) / Math.max(most, 2);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const decimals = Math.min(8, Math.max(0, Math.ceil(-Math.log10(step) - 1e-9))) || 0;
  return multiples(step, from, to).map((value) => [value, value.toFixed(decimals)]);
}
