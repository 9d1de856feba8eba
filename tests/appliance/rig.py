"""A pipeline wired straight to OpenDSS, with no sockets: the test moves the plant and spoils the frames."""

from collections import deque
from pathlib import Path

import numpy as np
import orjson
import yaml

from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.site.loading import load_site
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from drivers.mqtt.message import Message
from sim_pmu.world.households import Demand
from sim_pmu.world.plant import Plant

TOWN = Path(__file__).with_name("town.dss")
START = 1_800_000_000
CONTROLS = [
    f"Edit RegControl.reg{k} enabled=yes vreg=122 band=2 ptratio=60 ctprim=300 r=3 x=6" for k in "123"
]
PLACES = {1: ("a", "Line.ab"), 2: ("b", "Line.bc"), 3: ("d", "Line.de"), 4: ("t", "Line.tu")}


def pmu_entry(idcode, places=PLACES, **keys):
    bus, line = places[idcode]
    channels = {f"V{phase}": {"voltage": f"{bus}.{k}"} for k, phase in enumerate("ABC", 1)}
    channels |= {f"I{phase}": {"current": f"{line}.{k}"} for k, phase in enumerate("ABC", 1)}
    return {"url": f"tcp://127.0.0.1:{4711 + idcode}", "idcode": idcode, "channels": channels, **keys}


def edited(folder, lines, name="edited.dss"):
    """The town, with these lines after it."""
    (folder / name).write_text("\n".join([f'Redirect "{TOWN}"', *lines]))
    return folder / name


def write_site(folder, **sections):
    path = folder / "site.yaml"
    path.write_text(yaml.safe_dump({"site": "town", "feeder": str(TOWN), **sections}, sort_keys=False))
    return path


class Rig:
    def __init__(
        self, folder, pmus=tuple(PLACES), rate_hz=5, seed=1, noise=1e-4, executor=None, plant=None, **sections
    ):
        """`pmus` are idcodes of PLACES, or other such places. `plant` may differ from the model."""
        sections["estimator"] = {"rate_hz": rate_hz, "cycle_s": 4, **sections.get("estimator", {})}
        entries = [
            pmu_entry(idcode, pmus if isinstance(pmus, dict) else PLACES, noise=noise) for idcode in pmus
        ]
        self.site = load_site(write_site(folder, pmus=entries, publish={"rate_hz": rate_hz}, **sections))
        self.feeder = load_feeder(self.site.value.feeder)
        self.pipeline, self.plant = (
            Pipeline(self.site, self.feeder, executor),
            plant or Plant(self.site.value.feeder),
        )
        self.rate_hz, self.noise, self.rng = rate_hz, noise, np.random.default_rng(seed)
        self.demand = Demand(self.plant.nameplate, 0.25, np.random.default_rng(seed))
        self.load_factor, self.source = np.ones(len(self.plant.loads)), 1.0
        self.bias = {idcode: 1 + 1e-3 * self._complex_noise() for idcode in pmus}
        self.ticks, self.outputs, self.states = 0, [], []
        self.truth, self.drawn = {}, {}
        self.windows = {idcode: deque(maxlen=1) for idcode in pmus}  # each PMU averages what its window holds
        channels = tuple(Phasor(name, name[0] == "I") for name in pmu_entry(1)["channels"])
        self._configurations = {k: Configuration(k, (Station(k, "rig", channels),), rate_hz) for k in pmus}

    @property
    def now(self):
        return START + self.ticks / self.rate_hz

    def run(self, seconds, spoil=None, stat=0):
        """`spoil(idcode, phasors)` may change a PMU's six phasors, or return False to lose its frame."""
        first = len(self.states)
        for _ in range(round(seconds * self.rate_hz)):
            elapsed = self.now - START
            self.plant.solve(self.demand.power(elapsed) * self.load_factor, self.source)
            self.truth[self.ticks], self.drawn[self.ticks] = self.plant.voltages_pu, self.plant.drawn
            for pmu in self.site.value.pmus:
                window = self.windows[pmu.idcode]
                window.append([self.plant.probe(channel)() for channel in pmu.channels.values()])
                phasors = np.mean(window, axis=0)
                phasors *= self.bias[pmu.idcode] * (1 + self.noise * self._complex_noise())
                phasors *= np.exp(2j * np.pi * 0.02 * elapsed)
                if spoil is None or spoil(pmu.idcode, phasors) is not False:
                    self._send(pmu, phasors, stat.get(pmu.idcode, 0) if stat else 0)
            self._keep(self.pipeline.on_time(self.now + 0.5 / self.rate_hz))
            self.ticks += 1
        return self.states[first:]

    def message(self, topic, payload, retained=False):
        payload = (
            payload
            if isinstance(payload, bytes)
            else orjson.dumps(payload, option=orjson.OPT_SERIALIZE_NUMPY)
        )
        self._keep(self.pipeline.on_message(Message(self.now - 0.1 / self.rate_hz, topic, payload, retained)))

    def report(self, element, ago=0.0, **body):
        self.message(f"phasoredge/town/set/{element}", {"time": self.now - ago, **body})

    def events(self, *kinds):
        return [(e["kind"], e["subject"]) for e in self.of_type("event") if e["kind"] in kinds or not kinds]

    def of_type(self, kind):
        return [output for output in self.outputs if output["type"] == kind]

    def errors(self, states):
        """State × node: the phasor error in per unit."""
        estimated = np.array([state["vm_pu"] * np.exp(1j * np.radians(state["va_deg"])) for state in states])
        return abs(estimated - self._at(self.truth, states))

    def magnitude_errors(self, states, signed=False):
        errors = np.array([state["vm_pu"] for state in states]) - abs(self._at(self.truth, states))
        return errors if signed else abs(errors)

    def silently_wrong(self, states):
        """How many have a node that is off by over 0.005 pu and over 5 σ."""
        allowed = np.maximum(0.005, 5 * np.array([state["vm_sigma_pu"] for state in states]))
        return int((self.magnitude_errors(states) > allowed).any(axis=1).sum())

    def rmse(self, states):
        return rms(self.errors(states))

    def error_over_sigma(self, states):
        magnitude, sigma = (np.array([state[key] for state in states]) for key in ("vm_pu", "vm_sigma_pu"))
        return rms((magnitude - abs(self._at(self.truth, states))) / sigma)

    def load_errors(self, states):
        return np.array([state["p_kw"] + 1j * state["q_kvar"] for state in states]) - self._at(
            self.drawn, states
        )

    def _at(self, history, states):
        return np.array([history[round((state["time"] - START) * self.rate_hz)] for state in states])

    def _complex_noise(self):
        return self.rng.normal(size=12).view(complex)

    def _send(self, pmu, phasors, stat):
        configuration = self._configurations[pmu.idcode]
        sample = Sample(configuration, configuration.stations[0], self.now, phasors.tolist(), 60.02, stat)
        self._keep(self.pipeline.on_samples(self.now, [sample]))

    def _keep(self, outputs):
        self.pipeline.idle()
        self.outputs += outputs
        self.states += [output for output in outputs if output["type"] == "state"]


def rms(values):
    return float(np.sqrt(np.mean(abs(values) ** 2)))


def scaled(idcode, channels, factor):
    """A `spoil` that multiplies some of one PMU's channels."""

    def spoil(which, phasors):
        if which == idcode:
            phasors[channels] *= factor

    return spoil
