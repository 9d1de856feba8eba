// Everything on the page that is text.

import { byId, setRows, setText } from "./dom.js";
import { PHASES, clock, count, day, fineClock, moment, sentence, sigma, volts, words } from "./format.js";
import { isPlaced, placesOf } from "./short-circuit.js";
import { sourceRows } from "./sources.js";

const OLD_DIGEST_S = 30; // alarms and losses have rates of their own; past this age, their time is given
const CALM_KINDS = new Set(["trusted", "cleared", "pmu_ok", "tap", "capacitor", "switch"]);
const KIND_TITLES = { pmu_ok: "PMU back", trusted: "Trusted again", cleared: "Alarm cleared" };
const ORIGINS = { upstream: "from upstream", feeder: "on this feeder" };
const NORMAL = {
  level: "",
  title: "Estimate",
  text: "It fits its measurements, has fresh PMU data, and is within its voltage limits.",
};

export function showPanels(view) {
  const { scene, state, status } = view;
  document.title = `${scene.stale ? "Stale · " : ""}${scene.site} · phasoredge`;
  document.body.classList.toggle("stale", scene.stale);
  setText("site", scene.site);
  setText("stamp", state ? "Stale" : "No data");
  setText("mode", scene.stale ? byId("stamp").textContent : scene.replay ? "Replay" : "Live");
  setText("clock", state ? `${fineClock(state.time)} UTC` : "–");
  setText("date", state ? day(state.time) : "");
  setText("method", scene.replay ? "a replay holds no status" : status ? methodOf(status) : "health unknown");
  const notices = scene.notices.length ? scene.notices : [NORMAL];
  setRows(
    "notices",
    "li",
    notices.map(({ level, title, text }) => ({
      level,
      cells: [
        ["strong", title],
        ["span", text],
      ],
    })),
  );
  setRows("figures", "div", figures(view));
  setRows("sources", "li", sourceRows(view));
  setRows("events", "li", eventRows(view));
  showAlarms(view);
  showBus(view);
}

const methodOf = ({ method, cycle_ms }) => method + (cycle_ms === null ? "" : `, cycle ${cycle_ms} ms`);
const asOf = (digest, state) =>
  state && Math.abs(state.time - digest.time) > OLD_DIGEST_S ? ` at ${clock(digest.time)}` : "";

function figures({ feeder, state, status, scene: { losses } }) {
  const figure = (name, value, more) => ({
    cells: [
      ["dt", name],
      ["dd", value],
    ],
    ...more,
  });
  const rows = [];
  if (state?.shown.length) {
    const [low, high] = feeder.vm_limits_pu;
    const { lowest, highest, vaguest } = state;
    for (const [name, node] of [
      ["Lowest", lowest],
      ["Highest", highest],
    ]) {
      const vm = state.vm_pu[node];
      const level = vm < low || vm > high ? "warning" : "";
      rows.push(
        figure(`${name}, ${feeder.nodes[node]}`, `${vm.toFixed(4)} pu`, {
          level,
          bus: feeder.node_bus[node],
        }),
      );
    }
    rows.push(
      figure("Largest σ", `${sigma(state.vm_sigma_pu[vaguest])} pu`, { bus: feeder.node_bus[vaguest] }),
    );
  }
  if (state?.frequency_hz) rows.push(figure("Frequency", `${state.frequency_hz.toFixed(3)} Hz`));
  if (losses) rows.push(figure(`Losses${asOf(losses, state)}`, `${losses.loss_kw.toFixed(1)} kW`));
  if (status?.latency_ms) {
    const { p50, p99 } = status.latency_ms;
    rows.push(figure("Latency, median / p99", `${p50.toFixed(1)} / ${p99.toFixed(1)} ms`));
  }
  return rows;
}

function eventRows({ feeder, scene, state }) {
  if (!scene.events.length)
    return [{ cells: [["p", scene.replay ? "None up to this time." : "None since this view was started."]] }];
  return scene.events.map((event) => {
    const { time, kind, subject, text } = event;
    const likeliest = placesOf(event, feeder).find(({ bus }) => bus !== undefined);
    const facts = disturbanceFacts(event);
    return {
      level: isPlaced(event) ? "fault" : CALM_KINDS.has(kind) ? "" : "warning",
      bus: likeliest?.bus ?? feeder?.busOf(kind.startsWith("pmu_") ? `pmu ${subject}` : subject),
      time: scene.replay ? time : undefined,
      marks: isPlaced(event) ? time : undefined,
      cells: [
        [
          "strong",
          Object.hasOwn(KIND_TITLES, kind) ? KIND_TITLES[kind] : sentence(words(kind).replace(/^pmu/, "PMU")),
        ],
        ["span", moment(time, state)],
        ...(facts ? [["small", facts]] : []),
        ["p", text],
      ],
    };
  });
}

/** Empty for any other event. */
function disturbanceFacts({ kind, duration_s, depth, phases, origin, current_a }) {
  const letters = phases?.map((node) => PHASES[node - 1] ?? node).join(", ");
  const facts = [
    duration_s && (duration_s < 1 ? `${(1000 * duration_s).toFixed(0)} ms` : `${duration_s.toFixed(1)} s`),
    depth && `${kind === "swell" ? "up" : "down"} ${(100 * Math.abs(depth)).toFixed(0)} %`,
    letters && `${phases.length > 1 ? "phases" : "phase"} ${letters}`,
    current_a && `${count(Math.round(current_a))} A`,
    ORIGINS[origin],
  ];
  return facts.filter(Boolean).join(" · ");
}

function showAlarms({ feeder, state, scene: { alarms } }) {
  byId("alarms-panel").hidden = !alarms;
  if (!alarms) return;
  setText("alarm-count", `${alarms.count ? count(alarms.count) : "none"} standing${asOf(alarms, state)}`);
  const rows = alarms.alarms.map(({ kind, subject, value, probability }) => {
    const reading =
      kind === "overload"
        ? `${(100 * value).toFixed(0)} % loaded`
        : `${kind.split("_")[0]}, ${value.toFixed(3)} pu`;
    const chance = probability > 0.99 ? "> 99" : (100 * probability).toFixed(0);
    return {
      level: "warning",
      bus: feeder?.busOf(subject),
      cells: [
        ["strong", subject],
        ["span", `${reading} · ${chance} % sure`],
      ],
    };
  });
  setRows("alarms", "li", rows);
}

function showBus({ feeder, state, bus }) {
  setText("bus-name", bus === undefined ? "Bus" : `Bus ${feeder.buses.name[bus]}`);
  setText(
    "bus-facts",
    bus === undefined ? "" : `${feeder.buses.distance_km[bus].toFixed(2)} km from the source`,
  );
  const rows = (state && feeder.nodesOf[bus]) ?? [];
  setRows(
    "nodes",
    "tr",
    rows.map((node) => {
      const vm = state.vm_pu[node];
      const values = state.isDead[node]
        ? ["dead", "", "", ""]
        : [
            vm.toFixed(4),
            sigma(state.vm_sigma_pu[node]),
            volts(vm * feeder.base_v[node]),
            `${state.va_deg[node].toFixed(2)}°`,
          ];
      const name = `${PHASES[state.phase[node]] ?? "–"}\u2002${feeder.nodes[node]}`;
      return { level: `phase-${state.phase[node]}`, cells: [name, ...values].map((text) => ["td", text]) };
    }),
  );
}

export function describeBus({ feeder, state }, bus) {
  const voltage = (node) =>
    state.isDead[node] ? "dead" : `${state.vm_pu[node].toFixed(4)} pu, σ ${sigma(state.vm_sigma_pu[node])}`;
  return [
    `Bus ${feeder.buses.name[bus]}`,
    ...(state ? feeder.nodesOf[bus].map((node) => `${feeder.nodes[node]}: ${voltage(node)}`) : []),
    ...feeder.pmus.filter((pmu) => pmu.bus === bus).map((pmu) => `PMU ${pmu.idcode}`),
    ...feeder.meters
      .filter((meter) => meter.bus === bus)
      .slice(0, 6)
      .map((meter) => `Meter ${meter.topic}`),
  ].join("\n");
}
