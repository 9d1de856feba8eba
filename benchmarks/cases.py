"""A feeder with PMUs and meters on it, and what they read: a few OpenDSS solutions, played in a loop."""

from pathlib import Path

import numpy as np
import yaml

from appliance.grid.feeder import Feeder, Kind
from appliance.grid.loading import load_feeder
from appliance.site.pmus import Channel
from drivers.c37118.model import Configuration, Phasor, Sample, Station
from sim_pmu.emulators.pypmu import PYPMU_FORMAT
from sim_pmu.world.households import Demand
from sim_pmu.world.plant import Plant

SHARED = Path(__file__).parents[2] / "shared"
FEEDERS = {
    "33 buses": Path(__file__).parents[1] / "hil_configs/feeders/bus33.dss",
    "IEEE 123": SHARED / "data/feeders/ieee123/123Bus/IEEE123Master.dss",
    "European LV": SHARED / "data/feeders/european_lv/Master.dss",
    "EPRI circuit 5": SHARED / "data/feeders/epri_ckt5/Master_ckt5.dss",
    "IEEE 8500": SHARED / "data/feeders/ieee8500/Master.dss",
}
LOADING, NOISE, BIAS, SOLUTIONS = 0.7, 1e-4, 1e-3, 12
CHANNELS = tuple(Phasor(kind + phase, kind == "I") for kind in "VI" for phase in "ABC")


class Case:
    def __init__(self, path: Path, pmus: int, rate_hz: int) -> None:
        self.feeder, self.rate_hz, self._rng = load_feeder(path), rate_hz, np.random.default_rng(0)
        self.lines = _measured_lines(self.feeder, pmus)
        self.channels = [_channels(self.feeder, line) for line in self.lines]
        stations = [
            Station(k + 1, f"PMU {k + 1}", CHANNELS, round(self.feeder.nominal_hz), PYPMU_FORMAT)
            for k in range(pmus)
        ]
        self.configurations = [Configuration(station.idcode, (station,), rate_hz) for station in stations]
        plant = Plant(path)
        demand, readings = Demand(LOADING * plant.nameplate, 0.25, self._rng), []
        probes = [plant.probe(Channel(**place)) for channels in self.channels for place in channels.values()]
        for second in range(SOLUTIONS):
            plant.solve(demand.power(second))
            readings.append([probe() for probe in probes])
        self.drawn = plant.drawn
        self._readings = np.array(readings + readings[::-1]) * self._error(BIAS, len(probes))

    def phasors(self, time: float) -> np.ndarray:
        true = self._readings[int(time) % len(self._readings)]
        return true * self._error(NOISE, len(true)) * np.exp(2j * np.pi * (0.02 * time % 1))

    def samples(self, time: float) -> list[Sample]:
        rows = zip(self.configurations, self.phasors(time).reshape(-1, len(CHANNELS)).tolist(), strict=True)
        return [Sample(c, c.stations[0], time, row, c.stations[0].nominal_hz + 0.02) for c, row in rows]

    def write_site(self, folder: Path, ports: list[int] | None = None, **sections: object) -> Path:
        pmus = [
            {
                "url": f"tcp://127.0.0.1:{ports[k] if ports else 4712 + k}",
                "idcode": k + 1,
                "channels": channels,
            }
            for k, channels in enumerate(self.channels)
        ]
        site = {
            "site": "bench",
            "feeder": str(self.feeder.path),
            "estimator": {"rate_hz": self.rate_hz},
            "loads": {"scale": LOADING},
            "pmus": pmus,
            "meters": [{"topic": f"meters/{load}", "load": load} for load in self.feeder.loads],
        }
        (path := folder / "site.yaml").write_text(yaml.safe_dump(site | sections, sort_keys=False))
        return path

    def _error(self, sigma: float, count: int) -> np.ndarray:
        return 1 + sigma * self._rng.normal(size=2 * count).view(complex)


def write_suburb(folder: Path, streets: int = 50, poles: int = 5, homes: int = 20) -> Path:
    """A made-up feeder with 5,000 homes, each on a service drop of its own."""
    lines = ["New Circuit.suburb bus1=main0 basekv=12.47 pu=1.04", "Set LoadMult=1"]
    for street in range(streets):
        lines.append(f"New Line.main{street} bus1=main{street} bus2=main{street + 1} length=0.25 units=kft")
        for pole in range(poles):
            here, before = f"s{street}p{pole}", f"s{street}p{pole - 1}" if pole else f"main{street + 1}"
            lines.append(f"New Line.{here} bus1={before} bus2={here} length=1 units=kft")
            for home in range(homes):
                name, phase = f"{here}h{home}", 1 + (pole + home) % 3
                lines.append(
                    f"New Line.{name} phases=1 bus1={here}.{phase} bus2={name}.{phase} r1=20 r0=20 c1=0 c0=0"
                )
                lines.append(f"New Load.{name} phases=1 bus1={name}.{phase} kv=7.2 kw=2 pf=0.97")
    (path := folder / "suburb.dss").write_text(
        "\n".join([*lines, "Set VoltageBases=[12.47]", "CalcVoltageBases"])
    )
    return path


def _measured_lines(feeder: Feeder, count: int) -> list[str]:
    """Three-phase lines, spread evenly through the feeder's file."""
    lines = [e.name for e in feeder.branches if e.kind is Kind.LINE and e.phases == 3]
    return [lines[k * len(lines) // count] for k in range(count)]


def _channels(feeder: Feeder, line: str) -> dict[str, dict[str, str]]:
    nodes = [feeder.nodes[node] for node in feeder.elements[line].terminals[0, :3]]
    places = [{"voltage": node} for node in nodes] + [{"current": f"{line}.{k}"} for k in "123"]
    return {channel.name: place for channel, place in zip(CHANNELS, places, strict=True)}
