// Voltage against distance from the source: one chart a phase, on the same scales.

import { COLOURS, PAINTING_ORDER, shadeOf } from "./colours.js";
import { PHASES } from "./format.js";
import { caption, ring } from "./marks.js";
import { FONT, PHASE_COLOURS, QUIET, Surface, label, linear, rule, ticks } from "./surface.js";
import { nearest } from "./viewport.js";

const LEFT = 42, RIGHT = 14, BOTTOM = 22, GAP = 8;
const BAND = "#334050";

export class Profile {
  #view;
  #surface;
  #x = [];
  #y = [];

  constructor(canvas, view) {
    this.#view = view;
    this.#surface = new Surface(canvas, (...where) => this.#paint(...where));
  }

  repaint() {
    this.#surface.repaint();
  }

  busAt(event) {
    return this.#view.feeder?.node_bus[nearest(this.#x, this.#y, event)];
  }

  #paint(context, width, height) {
    const { feeder, state } = this.#view;
    [this.#x, this.#y] = [0, 1].map(() => new Float64Array(feeder?.nodes.length ?? 0).fill(NaN));
    if (!state) return;
    const [low, high] = feeder.vm_limits_pu, margin = (high - low) / 10, reach = feeder.lengthKm || 1;
    // In steps, so that the scale does not tremble with every state.
    const least = margin * Math.floor(Math.min(low, state.vm_pu[state.lowest] ?? low) / margin - 0.5);
    const most = margin * Math.ceil(Math.max(high, state.vm_pu[state.highest] ?? high) / margin + 0.5);
    const toX = linear(0, reach, LEFT + 4, width - RIGHT - 4), tall = (height - BOTTOM) / 3;
    const distances = ticks(0, reach, width / 60);
    distances.forEach(([km, text], k) => label(context, k ? text : "0 km", toX(km), height - 12, "center"));
    PHASES.forEach((name, phase) => {
      const top = phase * tall + GAP / 2, bottom = top + tall - GAP, toY = linear(least, most, bottom, top);
      context.fillStyle = "#11161d";
      context.fillRect(LEFT, top, width - RIGHT - LEFT, bottom - top);
      for (const [km] of distances) rule(context, toX(km), top, toX(km), bottom, "#1e2630");
      const values = ticks(least, most, tall / 22).map(([vm]) => +vm.toFixed(4));
      const clear = values.filter((vm) => [low, high].every((limit) => Math.abs(toY(vm) - toY(limit)) > 12));
      for (const vm of clear) rule(context, LEFT, toY(vm), width - RIGHT, toY(vm));
      for (const vm of [...clear, low, high]) label(context, vm.toFixed(2), LEFT - 6, toY(vm), "right");
      context.save();
      context.beginPath();
      context.rect(LEFT, top, width - RIGHT - LEFT, bottom - top);
      context.clip();
      this.#paintPhase(context, phase, toX, toY);
      for (const limit of [low, high]) rule(context, LEFT, toY(limit), width - RIGHT, toY(limit), QUIET, [4, 4]);
      context.font = `600 ${FONT}`;
      caption(context, `Phase ${name}`, LEFT + 6, Math.min(toY(low), bottom) - 9, "left", PHASE_COLOURS[phase]);
      context.restore();
    });
  }

  #paintPhase(context, phase, toX, toY) {
    const { feeder, state, bus } = this.#view, x = this.#x, y = this.#y;
    const nodes = state.shown.filter((node) => state.phase[node] === phase);
    for (const node of nodes) {
      x[node] = toX(feeder.buses.distance_km[feeder.node_bus[node]]);
      y[node] = toY(state.vm_pu[node]);
    }
    const links = nodes.map((node) => [node, feeder.upstreamOf(state, node) ?? node]);
    const perUnit = toY(0) - toY(1), half = (node) => 2 * state.vm_sigma_pu[node] * perUnit;
    paintBands(context, links, x, y, half);

    const byShade = COLOURS.map(() => []), dot = nodes.length < 300 ? 3 : 1;
    for (const link of links) byShade[shadeOf(state.vm_pu[link[0]], feeder.vm_limits_pu)].push(link);
    context.lineWidth = nodes.length < 300 ? 1.4 : 1;
    for (const shade of PAINTING_ORDER) {
      context.strokeStyle = context.fillStyle = COLOURS[shade];
      for (const [node, upstream] of byShade[shade]) {
        const dx = Math.abs(x[node] - x[upstream]), dy = Math.abs(y[node] - y[upstream]);
        if (dot > 1 || Math.max(dx, dy) <= 1) context.fillRect(x[node] - dot / 2, y[node] - dot / 2, dot, dot);
        if (Math.max(dx, dy) <= 1) continue;
        context.beginPath();
        context.moveTo(x[upstream], y[upstream]);
        context.lineTo(x[node], y[node]);
        context.stroke();
      }
    }
    for (const node of feeder.nodesOf[bus] ?? []) if (state.phase[node] === phase) ring(context, x[node], y[node], 5);
  }
}

/** A quadrilateral for each link, or where a link is a pixel or two long, a bar: that is far quicker. */
function paintBands(context, links, x, y, half) {
  context.fillStyle = BAND;
  for (const [node, upstream] of links) {
    const left = Math.floor(Math.min(x[node], x[upstream])), right = Math.ceil(Math.max(x[node], x[upstream]));
    if (right - left <= 3) {
      context.fillRect(left, Math.round(y[node] - half(node)), Math.max(1, right - left), Math.round(2 * half(node)));
      continue;
    }
    context.beginPath();
    context.moveTo(left, y[upstream] - half(upstream));
    context.lineTo(right, y[node] - half(node));
    context.lineTo(right, y[node] + half(node));
    context.lineTo(left, y[upstream] + half(upstream));
    context.fill();
  }
}
