// Voltage as colour: orange below the middle of the limits and blue above, which every common kind of colour
// blindness tells apart. Beyond a limit the colour is far lighter, and the line is wider.

const LOW = [255, 138, 36];
const MIDDLE = [139, 148, 160];
const HIGH = [38, 160, 255];
const STEPS = 21;

function blend(step) {
  const offset = (2 * step) / (STEPS - 1) - 1;
  const end = offset < 0 ? LOW : HIGH;
  return `rgb(${MIDDLE.map((middle, k) => Math.round(middle + (end[k] - middle) * Math.abs(offset))).join()})`;
}

export const COLOURS = ["#ffe58a", ...Array.from({ length: STEPS }, (_, step) => blend(step)), "#d5ccff"];
export const DEAD_COLOUR = "#6b7684";
export const isBeyond = (shade) => shade === 0 || shade === STEPS + 1;

/** A place in COLOURS. */
export function shadeOf(vm, [low, high]) {
  if (vm < low) return 0;
  return vm > high ? STEPS + 1 : 1 + Math.round(((vm - low) / (high - low)) * (STEPS - 1));
}

/** The calmest first, so that what matters is painted on top. */
export const PAINTING_ORDER = [...COLOURS.keys()].sort(
  (a, b) => Math.abs(2 * a - STEPS - 1) - Math.abs(2 * b - STEPS - 1),
);
