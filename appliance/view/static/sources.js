// Each source's health, the worst first.

import { count, sentence, words } from "./format.js";

const MAX_LISTED = 20;
const RECENT_S = 600;
const RANK = { fault: 0, warning: 1, "": 2 };

export const isInUse = (pmu) => pmu.health === "ok" || pmu.health === "early";

export function sourceRows({ feeder, state, status }) {
  if (!feeder) return [];
  const suspects = state?.suspect ?? [];
  const channels = new Set(feeder.pmus.flatMap((pmu) => pmu.channels.map((name) => `${pmu.idcode}/${name}`)));
  return [
    ...(feeder.meters.length ? [metersRow(feeder, status?.meters)] : []),
    ...feeder.pmus.map((pmu) => pmuRow(feeder, pmu, status, suspects)),
    ...(status?.links ?? []).filter((link) => !link.connected).map(linkRow),
    ...suspects
      .filter((name) => !channels.has(name))
      .slice(0, MAX_LISTED)
      .map((name) => row("warning", name, "set aside", [], feeder.busOf(name))),
    ...(status?.recorder?.problem
      ? [row("warning", "Recorder", "not writing", [status.recorder.problem])]
      : []),
  ].sort((a, b) => RANK[a.level] - RANK[b.level]);
}

function row(level, name, verdict, details, bus) {
  const cells = [["strong", name], ["span", verdict], ...details.filter(Boolean).map((text) => ["p", text])];
  return { level, bus, cells };
}

function pmuRow(feeder, { idcode, channels, bus }, status, suspects) {
  const name = `PMU ${idcode} at ${feeder.buses.name[bus]}`;
  const pmu = status?.pmus.find((other) => other.idcode === idcode);
  const aside = channels.filter((channel) => suspects.includes(`${idcode}/${channel}`));
  const details = [
    aside.length && `Set aside: ${aside.join(", ")}`,
    pmu?.missing_channels.length && `Not sent: ${pmu.missing_channels.join(", ")}`,
  ];
  const doubtful = details.some(Boolean) || pmu?.health === "early";
  const level = pmu && !isInUse(pmu) ? "fault" : doubtful ? "warning" : "";
  return row(
    level,
    name,
    pmu ? healthOf(pmu, aside.length > 0) : aside.length ? "suspect" : "–",
    details,
    bus,
  );
}

function healthOf({ health, age_s, rate_hz, clock_offset_s, counts }, suspect) {
  if (health === "silent" && age_s !== null) return `silent for ${count(Math.round(age_s))} s`;
  if (health !== "ok")
    return words(health) + (clock_offset_s === null ? "" : `, ${clock_offset_s.toFixed(3)} s`);
  const facts = [rate_hz && `${+rate_hz.toFixed(2)} fps`, counts.gaps && `gaps: ${count(counts.gaps)}`];
  return [...facts, suspect ? "suspect" : "ok"].filter(Boolean).join(" · ");
}

const linkRow = (link) => row("fault", `Link ${link.url}`, "down", [sentence(link.problem)]);

function metersRow(feeder, meters) {
  if (!meters) return row("", "Meters", count(feeder.meters.length), []);
  const { silent, unheard, quiet_topics: quiet } = meters;
  const problems = meters.problems.filter((problem) => problem.age_s < RECENT_S).slice(0, 3);
  const details = [
    silent &&
      `${count(silent)} silent: ${quiet.slice(0, Math.min(silent, 3)).join(", ")}${silent > 3 ? ", …" : ""}`,
    unheard && `${count(unheard)} not heard from yet`,
    ...problems.map(({ topic, problem, detail }) => `${topic}: ${detail || words(problem)}`),
  ];
  const verdict = `${count(meters.meters - silent - unheard)} of ${count(meters.meters)} reporting`;
  return row(silent || problems.length ? "warning" : "", "Meters", verdict, details);
}
