// Numbers and times as the page writes them. Times are UTC.

export const PHASES = ["A", "B", "C"];

function iso(time) {
  const date = new Date(Math.round(time * 1000));
  return date.getUTCFullYear() >= 0 && date.getUTCFullYear() < 10000
    ? date.toISOString()
    : "????-??-??T??:??:??.?";
}

export const day = (time) => iso(time).slice(0, 10);
export const clock = (time) => iso(time).slice(11, 19);
export const fineClock = (time) => iso(time).slice(11, 21);
/** With its day, unless that is the state's. */
export const moment = (time, state) =>
  state && day(time) === day(state.time) ? clock(time) : `${day(time)} ${clock(time)}`;
export const count = (number) => number.toLocaleString("en");
export const sigma = (pu) => pu.toFixed(pu < 1e-4 ? 6 : pu < 1e-3 ? 5 : 4);
export const volts = (v) => (v >= 1e4 ? `${(v / 1e3).toFixed(2)} k` : v.toFixed(1));
export const words = (name) => name.replaceAll("_", " ");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const shortened = (text, most) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
