// The feeder from above, coloured by voltage.

import { COLOURS, DEAD_COLOUR, PAINTING_ORDER, isBeyond, shadeOf } from "./colours.js";
import { shortened } from "./format.js";
import * as marks from "./marks.js";
import { isInUse } from "./sources.js";
import { FAULT, FONT, INK, QUIET, SHORT_CIRCUIT, Surface } from "./surface.js";
import { Viewport, nearest } from "./viewport.js";

const DEAD = COLOURS.length;
const ABSENT = DEAD + 1; // shades beyond the colours: no state, or not this phase
const NAMED_BUSES = 70; // with no more than these in sight, there is room for their names

export class FeederMap extends Surface {
  #view;
  #x = [];
  #y = [];

  /** `view` is the page's: the feeder, the state, the status, the chosen bus, and so on. */
  constructor(canvas, view) {
    super(canvas, (...where) => this.#paint(...where));
    this.#view = view;
    this.viewport = new Viewport(canvas, () => this.repaint());
  }

  busAt(event) {
    return this.viewport.dragged && (event.buttons || event.type === "click")
      ? undefined
      : nearest(this.#x, this.#y, event);
  }

  bringIntoSight(bus) {
    const { clientWidth, clientHeight } = this.canvas;
    const { x, y } = this.#view.feeder.buses;
    if (!this.#inSight(bus, clientWidth, clientHeight)) this.viewport.centreOn(x[bus], y[bus]);
  }

  #inSight(bus, width, height) {
    return this.#x[bus] >= 0 && this.#x[bus] <= width && this.#y[bus] >= 0 && this.#y[bus] <= height;
  }

  #paint(context, width, height) {
    const { feeder } = this.#view;
    if (!feeder) return;
    [this.#x, this.#y] = this.viewport.project(feeder.buses.x, feeder.buses.y);
    const seen = [...this.#x.keys()].filter((bus) => this.#inSight(bus, width, height));
    const size = Math.min(1, Math.max(0.3, Math.sqrt((width * height) / (seen.length + 1)) / 32)); // of marks
    const shades = this.#shades();
    this.#paintBranches(context, shades, size, width, height);
    this.#paintBuses(context, shades, size, seen);
    this.#paintInstruments(context, width, seen);
  }

  #shades() {
    const { feeder, state, phase } = this.#view;
    const shades = new Uint8Array(this.#x.length).fill(ABSENT);
    if (!state) return shades;
    for (const node of state.dead) if (this.#isShown(node)) shades[feeder.node_bus[node]] = DEAD;
    feeder.busVoltages(state, phase).forEach((vm, bus) => {
      if (!Number.isNaN(vm)) shades[bus] = shadeOf(vm, feeder.vm_limits_pu);
    });
    return shades;
  }

  #isShown(node) {
    const { state, phase } = this.#view;
    return phase === null ? state.phase[node] >= 0 : state.phase[node] === phase;
  }

  #paintBranches(context, shades, size, width, height) {
    const { branches, buses, schematic } = this.#view.feeder;
    const x = this.#x;
    const y = this.#y;
    const groups = Array.from({ length: ABSENT + 1 }, () => [[], []]); // by shade: laterals, three-phase lines
    const ties = [];
    branches.from_bus.forEach((from, k) => {
      let [near, far] = [from, branches.to_bus[k]];
      if (buses.parent[near] === far) [near, far] = [far, near];
      const outside =
        Math.max(x[near], x[far]) < 0 ||
        Math.min(x[near], x[far]) > width ||
        Math.max(y[near], y[far]) < 0 ||
        Math.min(y[near], y[far]) > height;
      if (outside) return;
      const shade = shades[near] >= DEAD ? Math.max(shades[near], shades[far]) : shades[far];
      (buses.parent[far] === near ? groups[shade][+(branches.phases[k] > 2)] : ties).push(near, far);
    });
    const stroke = (ends, colour, lineWidth, dashes = [], elbows = schematic) => {
      Object.assign(context, { strokeStyle: colour, lineWidth });
      context.setLineDash(dashes);
      for (let k = 0; k < ends.length; k += 2) {
        const near = ends[k];
        const far = ends[k + 1];
        context.beginPath();
        context.moveTo(x[near], y[near]);
        if (elbows && y[near] !== y[far])
          for (const end of [near, far]) context.lineTo((x[near] + x[far]) / 2, y[end]);
        context.lineTo(x[far], y[far]);
        context.stroke();
      }
    };
    stroke(ties, DEAD_COLOUR, 1, [], false);
    stroke(groups[ABSENT].flat(), "#3b4756", 1);
    stroke(groups[DEAD].flat(), DEAD_COLOUR, Math.max(1, 2 * size), [3, 3]);
    for (const shade of PAINTING_ORDER) {
      const wider = isBeyond(shade) ? 1.6 : 1;
      stroke(groups[shade][0], COLOURS[shade], Math.max(1.2, 1.8 * size) * wider);
      stroke(groups[shade][1], COLOURS[shade], Math.max(2.4, 3.2 * size) * wider);
    }
  }

  #paintBuses(context, shades, size, seen) {
    const { feeder, state, bus: chosen } = this.#view;
    const x = this.#x;
    const y = this.#y;
    if (size > 0.6) {
      for (const bus of seen.filter((bus) => shades[bus] < DEAD)) {
        context.fillStyle = COLOURS[shades[bus]];
        context.beginPath();
        context.arc(x[bus], y[bus], (isBeyond(shades[bus]) ? 4.5 : 3) * size, 0, 2 * Math.PI);
        context.fill();
      }
    }
    // Beside their buses, so that they do not hide the voltage.
    for (const bus of feeder.meterBuses) marks.meter(context, x[bus] + 6 * size, y[bus] + 6 * size, 5 * size);
    const dead = new Set(
      state?.dead.filter((node) => this.#isShown(node)).map((node) => feeder.node_bus[node]),
    );
    for (const bus of seen) if (dead.has(bus)) marks.dead(context, x[bus], y[bus], 4 * size);
  }

  #paintInstruments(context, width, seen) {
    const { feeder, state, status, shorted, bus: chosen } = this.#view;
    const marked = [];
    const inSight = new Set(seen);
    const mark = (shape, bus, dx = 0) => {
      if (!inSight.has(bus)) return;
      marked.push([this.#x[bus] + dx, this.#y[bus]]);
      shape(context, ...marked.at(-1));
    };
    const lost = new Set(status?.pmus.filter((pmu) => !isInUse(pmu)).map((pmu) => pmu.idcode));
    mark(marks.source, feeder.source, -16);
    for (const { idcode, bus } of feeder.pmus) mark(lost.has(idcode) ? marks.lostPmu : marks.pmu, bus);
    for (const bus of new Set(state?.suspect.map((name) => feeder.busOf(name)))) mark(marks.suspect, bus, 15);
    mark(marks.ring, chosen);
    // The likeliest last, so that it lies on top.
    for (const [rank, { bus }] of [...shorted.entries()].reverse())
      mark((...where) => marks.shortCircuit(...where, rank), bus);

    const write = marks.captioner(context, width, marked);
    const name = (text, bus, colour) =>
      inSight.has(bus) && write(shortened(text, 24), this.#x[bus], this.#y[bus], colour);
    context.font = `600 ${FONT}`;
    name(feeder.buses.name[chosen], chosen, INK);
    const named = new Set([chosen]);
    for (const { bus } of shorted) {
      if (!named.has(bus)) name(feeder.buses.name[bus], bus, SHORT_CIRCUIT);
      named.add(bus);
    }
    for (const { idcode, bus } of feeder.pmus) name(`PMU ${idcode}`, bus, lost.has(idcode) ? FAULT : INK);
    context.font = FONT;
    if (seen.length > NAMED_BUSES) return;
    for (const bus of seen) if (!named.has(bus)) name(feeder.buses.name[bus], bus, QUIET);
  }
}
