// The chosen bus's recent voltages, with their bands. A pause in the data is a gap in the line.

import { PHASES, clock } from "./format.js";
import { caption } from "./marks.js";
import { PHASE_COLOURS, QUIET, label, linear, multiples, rule, ticks } from "./surface.js";

const LEFT = 46;
const RIGHT = 24;
const TOP = 10;
const BOTTOM = 22;
const MIN_SPAN_S = 30;
const MIN_SPAN_PU = 0.004;
const TIME_STEPS_S = [10, 15, 30, 60, 120, 300, 600];

export function paintHistory(context, width, height, { feeder, state, history, bus }) {
  const lines = history?.bus === bus && state ? linesOf(history, state) : [];
  const points = lines.flatMap((line) => line.runs.flat());
  if (!points.length) return label(context, "No recent voltages", width / 2, height / 2, "center");

  const end = history.time.at(-1);
  const start = Math.min(history.time[0], end - MIN_SPAN_S);
  const lowest = Math.min(...points.map((point) => point.vm - point.band));
  const highest = Math.max(...points.map((point) => point.vm + point.band));
  const margin = Math.max((highest - lowest) / 20, (MIN_SPAN_PU - highest + lowest) / 2);
  const [least, most] = [lowest - margin, highest + margin];
  const toX = linear(start, end, LEFT, width - RIGHT);
  const toY = linear(least, most, height - BOTTOM, TOP);
  for (const [vm, text] of ticks(least, most, height / 28)) {
    rule(context, LEFT, toY(vm), width - RIGHT, toY(vm));
    label(context, text, LEFT - 6, toY(vm), "right");
  }
  const step = TIME_STEPS_S.find((seconds) => toX(start + seconds) - LEFT > 64) ?? TIME_STEPS_S.at(-1);
  for (const time of multiples(step, start, end)) {
    rule(context, toX(time), height - BOTTOM, toX(time), height - BOTTOM + 3, QUIET);
    label(context, clock(time).slice(0, step < 60 ? 8 : 5), toX(time), height - 10, "center");
  }
  for (const line of lines)
    for (const run of line.runs) paintRun(context, run, PHASE_COLOURS[line.phase], toX, toY);
  for (const limit of feeder.vm_limits_pu.filter((vm) => vm > least && vm < most)) {
    rule(context, LEFT, toY(limit), width - RIGHT, toY(limit), QUIET, [4, 4]);
  }
  let above = -Infinity;
  const ends = lines
    .filter((line) => line.runs.length)
    .map((line) => [toY(line.runs.at(-1).at(-1).vm), line.phase]);
  for (const [y, phase] of ends.sort((a, b) => a[0] - b[0])) {
    above = Math.max(y, above + 11);
    caption(context, PHASES[phase], width - RIGHT + 6, above, "left", PHASE_COLOURS[phase]);
  }
}

function linesOf(history, state) {
  const { time } = history;
  const spacings = time
    .slice(1)
    .map((t, k) => t - time[k])
    .sort((a, b) => a - b);
  const gap = Math.max(history.gap_s, 2.5 * (spacings[spacings.length >> 1] ?? 0));
  const lines = history.nodes.map((node, row) => {
    const runs = [];
    const voltages = history.vm_pu[row];
    voltages.forEach((vm, k) => {
      if (vm === null) return;
      if (!k || voltages[k - 1] === null || time[k] - time[k - 1] > gap) runs.push([]);
      runs.at(-1).push({ time: time[k], vm, band: 2 * history.vm_sigma_pu[row][k] });
    });
    return { phase: state.phase[node], runs };
  });
  return lines.filter((line) => line.phase >= 0);
}

function paintRun(context, run, colour, toX, toY) {
  const trace = (points, side) =>
    points.forEach((p) => context.lineTo(toX(p.time), toY(p.vm + side * p.band)));
  Object.assign(context, { fillStyle: colour, strokeStyle: colour, lineWidth: 1.4, lineJoin: "round" });
  context.beginPath();
  trace(run, 1);
  trace([...run].reverse(), -1);
  context.globalAlpha = 0.18;
  context.fill();
  context.globalAlpha = 1;
  context.beginPath();
  trace(run, 0);
  context.stroke();
  context.fillRect(toX(run.at(-1).time) - 1.5, toY(run.at(-1).vm) - 1.5, 3, 3);
}
