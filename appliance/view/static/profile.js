// Voltage against distance from the source: one chart a phase, on the same scales.

import { COLOURS, PAINTING_ORDER, shadeOf } from "./colours.js";
import { PHASES } from "./format.js";
import { caption, ring } from "./marks.js";
import { FONT, PHASE_COLOURS, QUIET, Surface, label, linear, rule, ticks } from "./surface.js";
import { nearest } from "./viewport.js";

const LEFT = 42;
const RIGHT = 14;
const BOTTOM = 22;
const GAP = 8;
const BAND = "#3a4859";
const MAX_DOTTED = 300;

export class Profile extends Surface {
  #view;
  #x = [];
  #y = [];

  constructor(canvas, view) {
    super(canvas, (...where) => this.#paint(...where));
    this.#view = view;
  }

  busAt(event) {
    return this.#view.feeder?.node_bus[nearest(this.#x, this.#y, event)];
  }

  #paint(context, width, height) {
    const { feeder, state } = this.#view;
    [this.#x, this.#y] = [0, 1].map(() => new Float64Array(feeder?.nodes.length ?? 0).fill(NaN));
    if (!state) return;
    const [low, high] = feeder.vm_limits_pu;
    const margin = (high - low) / 10;
    const reach = feeder.lengthKm || 1;
    // In steps, so that the scale does not tremble with every state.
    const least = margin * Math.floor(Math.min(low, state.vm_pu[state.lowest] ?? low) / margin - 0.5);
    const most = margin * Math.ceil(Math.max(high, state.vm_pu[state.highest] ?? high) / margin + 0.5);
    const toX = linear(0, reach, LEFT + 4, width - RIGHT - 7);
    const tall = Math.floor((height - BOTTOM) / 3);
    const distances = ticks(0, reach, width / 60);
    distances.forEach(([km, text], k) => label(context, k ? text : "0 km", toX(km), height - 12, "center"));
    PHASES.forEach((name, phase) => {
      const top = phase * tall + GAP / 2;
      const bottom = top + tall - GAP;
      const toY = linear(least, most, bottom, top);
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
      for (const limit of [low, high])
        rule(context, LEFT, toY(limit), width - RIGHT, toY(limit), QUIET, [4, 4]);
      context.font = `600 ${FONT}`;
      caption(
        context,
        `Phase ${name}`,
        LEFT + 6,
        Math.min(toY(low), bottom) - 9,
        "left",
        PHASE_COLOURS[phase],
      );
      context.restore();
    });
  }

  #paintPhase(context, phase, toX, toY) {
    const { feeder, state, bus } = this.#view;
    const x = this.#x;
    const y = this.#y;
    const nodes = state.shown.filter((node) => state.phase[node] === phase);
    for (const node of nodes) {
      x[node] = toX(feeder.buses.distance_km[feeder.node_bus[node]]);
      y[node] = toY(state.vm_pu[node]);
    }
    const links = nodes.map((node) => [node, feeder.upstreamOf(state, node) ?? node]);
    const perUnit = toY(0) - toY(1);
    const half = (node) => 2 * state.vm_sigma_pu[node] * perUnit;
    paintBands(context, links, x, y, half);

    const byShade = COLOURS.map(() => []);
    const crowded = nodes.length > MAX_DOTTED;
    for (const link of links) byShade[shadeOf(state.vm_pu[link[0]], feeder.vm_limits_pu)].push(link);
    context.lineWidth = crowded ? 1 : 1.4;
    for (const shade of PAINTING_ORDER) {
      context.strokeStyle = context.fillStyle = COLOURS[shade];
      for (const [node, upstream] of byShade[shade]) {
        if (!crowded) context.fillRect(x[node] - 1.5, y[node] - 1.5, 3, 3);
        paintLink(context, x[upstream], y[upstream], x[node], y[node]);
      }
    }
    for (const node of feeder.nodesOf[bus] ?? [])
      if (state.phase[node] === phase) ring(context, x[node], y[node], 5);
  }
}

// On a large feeder most links are upright or within a pixel. Whole-pixel bars are the quickest to paint.
function paintLink(context, x0, y0, x1, y1) {
  if (Math.abs(x1 - x0) <= 1) {
    context.fillRect(Math.floor(x1), Math.floor(Math.min(y0, y1)), 1, Math.ceil(Math.abs(y1 - y0)) || 1);
    return;
  }
  context.beginPath();
  context.moveTo(x0, y0);
  context.lineTo(x1, y1);
  context.stroke();
}

function paintBands(context, links, x, y, half) {
  context.fillStyle = BAND;
  for (const [node, upstream] of links) {
    const left = Math.floor(Math.min(x[node], x[upstream]));
    const right = Math.ceil(Math.max(x[node], x[upstream]));
    if (right - left <= 3) {
      context.fillRect(
        left,
        Math.round(y[node] - half(node)),
        Math.max(1, right - left),
        Math.round(2 * half(node)),
      );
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
