// Which short circuit the map marks, and the strip under the map that says so.

import { byId, setRows, setText } from "./dom.js";
import { clock, moment } from "./format.js";
import { paintShortCircuitLegend } from "./marks.js";
import { Surface } from "./surface.js";

const MARKED_S = 900; // as long as a bus's history shows it
const RANKS = ["1st", "2nd", "3rd", "4th", "5th", "6th", "7th", "8th"];

/** The event's buses, the likeliest first. `bus` is undefined for one that the model lacks. */
export const placesOf = (event, feeder) =>
  (event?.buses ?? []).slice(0, RANKS.length).map((name) => ({ name, bus: feeder?.busOf(name) }));

export const isPlaced = ({ kind, buses }) => kind === "short_circuit" && buses?.length > 0;

/** The newest is marked for a while. The operator may choose another or clear it, until a newer one comes. */
export class ShortCircuitMarks {
  #newest;
  #chosen; // an event's time; null once cleared, and undefined while the operator has said nothing

  constructor() {
    new Surface(byId("short-circuit-legend"), paintShortCircuitLegend); // it paints itself when shown
  }

  choose(time) {
    this.#chosen = time;
  }

  clear() {
    this.#chosen = null;
  }

  /** Brings the strip up to date, and gives the places to mark. */
  show({ scene, state, feeder }) {
    const events = scene.events.filter(isPlaced);
    if (events[0]?.time !== this.#newest) [this.#newest, this.#chosen] = [events[0]?.time, undefined];
    const recent = state && state.time > this.#newest + MARKED_S ? null : this.#newest;
    const event = events.find(({ time }) => time === (this.#chosen === undefined ? recent : this.#chosen));
    const places = placesOf(event, feeder);
    byId("short-circuit").hidden = !event;
    if (!event) return places;
    const until = this.#chosen === undefined ? clock(event.time + MARKED_S) : "you clear it";
    setText("short-circuit-title", `Short circuit at ${moment(event.time, state)}`);
    setText("short-circuit-stay", `Marked until ${until}. Click it under Events to mark it again.`);
    const rows = places.map(({ name, bus }, rank) => ({
      bus,
      cells: [
        ["strong", RANKS[rank]],
        ["span", bus === undefined ? `${name} (not on the map)` : name],
      ],
    }));
    setRows("short-circuit-buses", "li", rows);
    return places;
  }
}
