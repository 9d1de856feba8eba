// A replay's time slider, with its events marked along it.

import { byId, setText } from "./dom.js";
import { clock, day } from "./format.js";
import { Surface, WARNING, linear, rule } from "./surface.js";

const THUMB = 8; // half its width: the slider's ends are this far in

export class Timeline {
  at = null; // until it is moved, the end
  #span = null;
  #playedAt = null;
  #marks = new Surface(byId("marks"), (context, width) => this.#paintMarks(context, width));
  #moved;

  constructor(moved) {
    this.#moved = moved;
    byId("slider").oninput = ({ target }) =>
      this.#goTo(this.#span.start + target.valueAsNumber * this.#span.step);
    byId("play").onclick = () => this.#play(this.#playedAt === null);
    byId("earlier").onclick = () =>
      this.showEvent(this.#span.marks.findLast((time) => this.#after(time) < this.#now - 1e-3));
    byId("later").onclick = () =>
      this.showEvent(this.#span.marks.find((time) => this.#after(time) > this.#now + 1e-3));
  }

  show(span) {
    byId("timeline").hidden = !span;
    if (span?.start !== this.#span?.start || span?.end !== this.#span?.end) this.at = null;
    this.#span = span;
    if (!span) return;
    const written = (time) =>
      day(span.start) === day(span.end) ? clock(time) : `${day(time)} ${clock(time)}`;
    setText("start", written(span.start));
    setText("end", written(span.end));
    byId("slider").max = Math.ceil((span.end - span.start) / span.step - 1e-3);
    byId("slider").value = Math.ceil((this.#now - span.start) / span.step - 1e-3);
    byId("slider").ariaValueText = written(this.#now);
    this.#marks.repaint();
  }

  showEvent(time) {
    if (time === undefined) return;
    this.#play(false);
    this.#goTo(this.#after(time));
  }

  /** Moves on by the time that has passed, so a slow browser skips states and keeps the pace. */
  advance() {
    if (this.#playedAt === null || !this.#span) return;
    const now = performance.now();
    this.at = Math.min(this.#now + ((now - this.#playedAt) / 1000) * byId("speed").value, this.#span.end);
    this.#playedAt = now;
    if (this.at === this.#span.end) this.#play(false);
  }

  get #now() {
    return this.at ?? this.#span.end;
  }

  /** When the first state is due that shows what happened at this time. */
  #after(time) {
    const { start, end, step } = this.#span;
    return Math.min(start + Math.max(0, Math.ceil((time - start) / step - 1e-3)) * step, end);
  }

  #goTo(time) {
    this.at = Math.min(time, this.#span.end);
    this.#moved();
  }

  #play(playing) {
    if (playing && this.#now >= this.#span.end) this.#goTo(this.#span.start);
    this.#playedAt = playing ? performance.now() : null;
    setText("play", playing ? "Pause" : "Play");
  }

  #paintMarks(context, width) {
    if (!this.#span) return;
    const toX = linear(this.#span.start, this.#span.end, THUMB, width - THUMB);
    for (const time of this.#span.marks) rule(context, toX(time), 2, toX(time), 10, WARNING);
  }
}
