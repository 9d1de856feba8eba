// The map's marks. Each has a shape of its own, so that none depends on its colour.

import { COLOURS, DEAD_COLOUR, isBeyond } from "./colours.js";
import { FAULT, FONT, INK, PANEL, SHORT_CIRCUIT, WARNING, label, linear, rule } from "./surface.js";

function polygon(context, x, y, corners, fill, stroke) {
  context.beginPath();
  for (const [dx, dy] of corners) context.lineTo(x + dx, y + dy);
  context.closePath();
  Object.assign(context, { fillStyle: fill, strokeStyle: stroke, lineWidth: 1.5 });
  context.fill();
  context.stroke();
}

const DIAMOND = [
  [0, -7.5],
  [7.5, 0],
  [0, 7.5],
  [-7.5, 0],
];

export const pmu = (context, x, y) => polygon(context, x, y, DIAMOND, INK, PANEL);

export const lostPmu = (context, x, y) => polygon(context, x, y, DIAMOND, PANEL, FAULT);

export function meter(context, x, y, size = 6) {
  context.fillStyle = size > 3 ? "#c3ccd7" : "#5b6776"; // a crowd of them must not drown the colours
  context.fillRect(x - size / 2, y - size / 2, size, size);
  context.fillStyle = PANEL;
  if (size > 3) context.fillRect(x - size / 2 + 1, y - size / 2 + 1, size - 2, size - 2);
}

export function suspect(context, x, y) {
  polygon(
    context,
    x,
    y,
    [
      [0, -9],
      [9, 7],
      [-9, 7],
    ],
    WARNING,
    PANEL,
  );
  context.fillStyle = PANEL;
  context.fillRect(x - 1, y - 3.5, 2, 5.5);
  context.fillRect(x - 1, y + 3, 2, 2);
}

/** A numbered burst. The likeliest, of rank 0, is large and filled; the others shrink and fade in turn. */
export function shortCircuit(context, x, y, rank = 0, reach = rank ? 13 - rank / 2 : 17) {
  const corners = Array.from({ length: 16 }, (_, k) =>
    [Math.sin, Math.cos].map((part) => part((k * Math.PI) / 8) * reach * (k % 2 ? 0.65 : 1)),
  );
  context.save();
  polygon(context, x, y, corners, rank ? PANEL : SHORT_CIRCUIT, PANEL);
  context.globalAlpha = 1 - 0.07 * rank;
  if (rank) polygon(context, x, y, corners, PANEL, SHORT_CIRCUIT);
  Object.assign(context, { globalAlpha: 1, font: `700 ${FONT}` });
  label(context, `${rank + 1}`, x, y + 0.5, "center", rank ? INK : PANEL);
  context.restore();
}

export function dead(context, x, y, reach = 3.5) {
  Object.assign(context, { strokeStyle: FAULT, lineWidth: Math.min(1.5, reach / 2) });
  context.beginPath();
  for (const side of [-reach, reach]) {
    context.moveTo(x - reach, y - side);
    context.lineTo(x + reach, y + side);
  }
  context.stroke();
}

export function ring(context, x, y, radius = 11) {
  Object.assign(context, { strokeStyle: INK, lineWidth: 1.5 });
  context.beginPath();
  context.arc(x, y, radius, 0, 2 * Math.PI);
  context.stroke();
}

export function source(context, x, y) {
  ring(context, x, y, 7);
  context.fillStyle = PANEL;
  context.fill();
  context.beginPath();
  context.moveTo(x - 4.5, y);
  context.bezierCurveTo(x - 1, y - 8, x + 1, y + 8, x + 4.5, y);
  context.stroke();
}

/** Text with a rim, to be read over lines. */
export function caption(context, text, x, y, align, colour = INK) {
  Object.assign(context, { strokeStyle: PANEL, lineWidth: 4, lineJoin: "round", textAlign: align });
  context.strokeText(text, x, y);
  label(context, text, x, y, align, colour);
}

/** Gives `write(text, x, y, colour)`, which names a point on a side that is free, or else leaves it unnamed. */
export function captioner(context, width, marked) {
  const taken = marked.map(([x, y]) => ({ x, y, half: 8 }));
  return (text, x, y, colour) => {
    const half = context.measureText(text).width / 2 + 2;
    const sides = [
      [0, -19],
      [0, 20],
      [half + 12, 0],
      [-half - 12, 0],
      [half, -19],
      [-half, -19],
      [half, 20],
      [-half, 20],
    ];
    const place = sides
      .map(([dx, dy]) => ({ x: x + dx, y: y + dy, half }))
      .filter((box) => box.x >= half && box.x <= width - half)
      .find((box) =>
        taken.every(
          (other) => Math.abs(box.x - other.x) > half + other.half || Math.abs(box.y - other.y) > 13,
        ),
      );
    if (!place) return;
    taken.push(place);
    caption(context, text, place.x, place.y, "center", colour);
  };
}

function deadSection(context, x, y) {
  rule(context, x - 9, y, x + 9, y, DEAD_COLOUR, [3, 3]);
  dead(context, x, y);
}

const LEGEND = [
  [source, "Source"],
  [pmu, "PMU"],
  [lostPmu, "PMU not in use"],
  [meter, "Meter"],
  [suspect, "Suspect"],
  [deadSection, "Dead"],
];

export function paintShortCircuitLegend(context) {
  ["Likeliest", "Less likely"].forEach((text, rank) => {
    shortCircuit(context, 12 + 84 * rank, 12, rank, rank ? 9.5 : 12);
    label(context, text, 27 + 84 * rank, 13);
  });
}

export function paintLegend(context, width, limits) {
  let x = 20;
  for (const [mark, text] of LEGEND) {
    mark(context, x, 14);
    label(context, text, x + 13, 15);
    x += context.measureText(text).width + (width < 480 ? 28 : 42);
  }
  if (!limits) return;
  const edge = linear(1, COLOURS.length - 1, 82, Math.min(width, 560) - 82);
  COLOURS.forEach((colour, shade) => {
    const [left, right] = [edge(shade), edge(shade + 1)].map(Math.round);
    const wider = isBeyond(shade) ? 2 : 0;
    context.fillStyle = colour;
    context.fillRect(left, 32 - wider, right - left, 6 + 2 * wider);
  });
  label(context, "Too low", edge(0) - 6, 35, "right");
  label(context, "Too high", edge(COLOURS.length) + 6, 35);
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const vm = +(limits[0] + share * (limits[1] - limits[0])).toFixed(3);
    label(
      context,
      share === 0.5 ? `${vm} pu` : `${vm}`,
      edge(1 + share * (COLOURS.length - 2)),
      49,
      "center",
    );
  }
}
