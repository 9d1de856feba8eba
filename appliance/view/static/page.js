// Asks for the scene, shows it, and asks again. Nothing is pushed, so a slow browser never has a backlog.

import { byId, setText, showTip } from "./dom.js";
import { Feeder } from "./feeder.js";
import { count } from "./format.js";
import { paintHistory } from "./history.js";
import { FeederMap } from "./map.js";
import { paintLegend } from "./marks.js";
import { describeBus, showPanels } from "./panels.js";
import { Profile } from "./profile.js";
import { ShortCircuitMarks } from "./short-circuit.js";
import { Surface } from "./surface.js";
import { Timeline } from "./timeline.js";

const SCENE_MS = 250;
const HISTORY_MS = 1000;
const PATIENCE_MS = 4000;
const LONG_PATIENCE_MS = 30_000;
const NO_SERVER = {
  level: "fault",
  title: "No connection",
  text: "phasoredge view does not answer, so nothing here is current. Trying again.",
};

const view = {
  scene: { site: "phasoredge", events: [] },
  feeder: null,
  state: null,
  status: null,
  history: null,
  bus: undefined,
  phase: null,
  shorted: [], // the places of the short circuit that is marked
};
let stateKey = "";
let historyKey = "";

const map = new FeederMap(byId("map"), view);
const profile = new Profile(byId("profile"), view);
const history = new Surface(byId("history"), (...where) => paintHistory(...where, view));
const legend = new Surface(byId("legend"), (context, width) =>
  paintLegend(context, width, view.feeder?.vm_limits_pu),
);
const shortCircuit = new ShortCircuitMarks();
const timeline = new Timeline(() => [hurryScene, hurryHistory].forEach((hurry) => hurry()));

async function get(name, query = {}, patience = PATIENCE_MS) {
  const search = new URLSearchParams(timeline.at === null ? query : { ...query, at: timeline.at });
  const response = await fetch(`data/${name}?${search}`, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(`${name}: ${response.status}`);
  return response.json();
}

/** Runs `work` for ever, one run at a time. Returns a function that cuts the pause short. */
function repeat(work, pauseMs) {
  let hurried = false;
  let wake = () => {};
  queueMicrotask(async () => {
    for (;;) {
      hurried = false;
      await work();
      await new Promise((resolve) => setTimeout((wake = resolve), hurried ? 0 : pauseMs));
    }
  });
  return () => {
    hurried = true;
    wake();
  };
}

async function updateScene() {
  timeline.advance();
  try {
    const scene = await get("scene", { have: stateKey });
    if (scene.model_key !== (view.feeder?.key ?? null))
      setModel(scene.model_key === null ? null : await get("model", {}, LONG_PATIENCE_MS));
    if (scene.model_key !== (view.feeder?.key ?? null)) return; // it changed again between the two requests
    if (scene.state_key !== stateKey) setState(scene);
    timeline.show(scene.replay);
    setScene(scene);
  } catch (error) {
    console.warn(error); // whatever went wrong, the page must not go on looking current
    setScene({ ...view.scene, stale: true, status: null, notices: [NO_SERVER] });
  }
}

function setScene(scene) {
  const health = (status) => status?.pmus.map((pmu) => pmu.health).join();
  if (health(scene.status) !== health(view.status)) map.repaint();
  Object.assign(view, { scene, status: scene.status });
  showPanels(view);
  markShortCircuit();
}

function markShortCircuit() {
  const shorted = shortCircuit.show(view);
  if (JSON.stringify(shorted) !== JSON.stringify(view.shorted)) map.repaint();
  view.shorted = shorted;
}

async function updateHistory() {
  const key = `${stateKey} ${view.bus}`;
  if (key === historyKey || view.bus === undefined) return;
  const answer = await get("history", { bus: view.bus }, LONG_PATIENCE_MS).catch(() => null);
  if (!answer || answer.model_key !== view.feeder?.key) return;
  [view.history, historyKey] = [answer, key];
  history.repaint();
}

function setModel(model) {
  Object.assign(view, { feeder: model && new Feeder(model), state: null, history: null, bus: undefined });
  stateKey = "";
  const names = document.createDocumentFragment();
  for (const name of model?.buses.name ?? []) names.append(new Option("", name));
  byId("bus-names").replaceChildren(names);
  const some = model?.unplaced
    ? `Laid out, for lack of coordinates: ${count(model.unplaced)} of ${count(model.buses.name.length)} buses`
    : "";
  setText("map-note", model?.schematic ? "One-line diagram, not to scale" : some);
  if (model) map.viewport.cover(model.buses.x, model.buses.y);
  repaint();
}

function setState(scene) {
  view.state = scene.state ? view.feeder.read(scene.state) : null;
  stateKey = scene.state_key;
  if (view.bus === undefined && view.state) {
    view.bus = view.feeder.node_bus[view.state.lowest];
    hurryHistory();
  }
  repaint();
}

function repaint() {
  for (const picture of [map, profile, history, legend]) picture.repaint();
}

function choose(bus) {
  if (bus === undefined) return;
  view.bus = bus;
  map.bringIntoSight(bus);
  hurryHistory();
  showPanels(view);
  repaint();
}

function follow({ target }) {
  const { bus, time, marks } = target.closest("[data-bus], [data-time], [data-marks]")?.dataset ?? {};
  if (marks) shortCircuit.choose(+marks);
  if (target.id === "clear-marks") shortCircuit.clear();
  markShortCircuit();
  if (bus) choose(+bus);
  if (time) timeline.showEvent(+time);
}

for (const picture of [map, profile]) {
  const { canvas } = picture;
  canvas.onclick = (event) => choose(picture.busAt(event));
  canvas.onpointerleave = (event) => showTip(event, "");
  canvas.onpointermove = (event) => {
    const bus = view.feeder ? picture.busAt(event) : undefined;
    showTip(event, bus === undefined ? "" : describeBus(view, bus));
  };
}
document.onclick = follow;
document.onkeydown = (event) => void (event.key === "Enter" && follow(event));
byId("find").oninput = ({ target }) => target.setCustomValidity("");
byId("find").onchange = ({ target }) => {
  const name = target.value.trim();
  const bus = view.feeder?.busOf(name);
  target.setCustomValidity(name && bus === undefined ? "The model has nothing of this name." : "");
  target.reportValidity();
  choose(bus);
};
byId("phase").onchange = ({ target }) => {
  view.phase = target.value ? +target.value : null;
  map.repaint();
};
byId("zoom-in").onclick = () => map.viewport.zoomBy(2);
byId("zoom-out").onclick = () => map.viewport.zoomBy(0.5);
byId("fit").onclick = () => map.viewport.fit();

const hurryScene = repeat(updateScene, SCENE_MS);
const hurryHistory = repeat(updateHistory, HISTORY_MS);
// A hidden tab's timers are slowed, so what it shows on its return is old until the next answer.
document.onvisibilitychange = hurryScene;
