"""The soak: a long run with faults throughout. Does the appliance end as well as it began?

    python benchmarks/soak.py replay    # 24 hours of data, as fast as it can go
    python benchmarks/soak.py live      # 20 minutes in real time

The model's impedances are wrong, the controls act unreported, and the load goes through one daily cycle.
Error, error over σ and the appliance's memory in the last tenth may be at most 20 % above those in the
second, and in the sixth, which has the same load. Every fault recurs once in each twentieth. Linux only.
"""

import argparse
import math
import os
import sys
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import yaml

from sim_pmu.bench.appliance import Progress
from sim_pmu.bench.live import play_live
from sim_pmu.bench.offline import play_offline
from sim_pmu.report.files import write_reports
from sim_pmu.report.terminal import summary
from sim_pmu.scenario.limits import Figure
from sim_pmu.scenario.loading import load_scenario
from sim_pmu.scoring.scorer import Scorer
from sim_pmu.scoring.series import Series, between, figures_of
from sim_pmu.simulation.simulation import Simulation

TOLERANCE = 0.2
ROUNDS = 20  # of faults
SECOND, SIXTH, LAST = 1, 5, 9  # tenths
SHORTEST_S = 200.0  # any shorter and a meter would report more than once a second


class Pace(NamedTuple):
    seconds: float
    frames_hz: int
    states_hz: float


PACES = {"replay": Pace(86_400, 1, 0.2), "live": Pace(1200, 30, 10)}


def soak_scenario(pace: Pace, seed: int) -> dict[str, Any]:
    round_s = pace.seconds / ROUNDS
    meter_s = min(300, round_s / 10)
    places = [
        (1, "1_2", "tcp"),
        (6, "6_26", "udp"),
        (10, "10_11", "serial"),
        (14, "14_15", "tcp"),
        (29, "29_30", "tcp"),
    ]
    return {
        "version": 1,
        "description": f"A soak: each fault recurs every {round_s:g} s.",
        "feeder": "bus33-controlled",
        "plant": {"controls": True, "impedance_scatter": 0.2},
        "seconds": pace.seconds,
        "settle_s": round_s,
        "seed": seed,
        "loads": {"scale": 0.6, "daily": {"amplitude": 0.4, "period_s": pace.seconds}},
        "estimator": {"rate_hz": pace.frames_hz, "wait_ms": 100},
        "publish": {"rate_hz": pace.states_hz},
        "pmus": [
            {"idcode": idcode, "bus": bus, "line": f"Line.{line}", "link": link, "rate_hz": pace.frames_hz}
            for idcode, (bus, line, link) in enumerate(places, start=1)
        ],
        "meters": {
            "share": 0.6,
            "interval_s": meter_s,
            "delay_s": meter_s / 10,
            "volts": True,
            "last_gasp_share": 1,
        },
        "timeline": faults(round_s, follow_s=0.5 + 5 / pace.frames_hz),
        "limits": {  # so that a run that is steadily wrong does not pass as steady
            "over_forecast": {"max": 0.5},
            "error_over_sigma": {"max": 2},
            "silently_wrong": {"max": 0.005},
            "false_alarms": {"max": 0.005},
            "undecided": {"max": 0.02},
            "outages_told": {"min": 0.9},
            "made_up_events": {"max": 0},
        },
    }


def faults(round_s: float, follow_s: float) -> list[dict[str, Any]]:
    """`follow_s` is the time that the appliance gets to see a change: a report's delay, and a few frames."""
    events: list[tuple[float, float, dict[str, Any]]] = [  # when and how long, as shares of a round
        (
            0.02,
            0.08,
            {"event": "bad_channel", "pmu": 2, "channels": ["IA"], "factor": -1, "grace_s": follow_s},
        ),
        (0.05, 0.30, {"event": "solar", "loads": ["16b", "17b", "18b"], "kw": 15}),
        (0.12, 0.08, {"event": "pmu_outage", "pmu": 4}),
        (0.15, 0.20, {"event": "jitter", "pmu": 2, "ms": 80}),
        (
            0.22,
            0.15,
            {"event": "open_line", "element": "Line.19_20", "phases": [2], "grace_s": min(45, round_s / 10)},
        ),
        (0.30, 0.10, {"event": "load", "loads": ["30a", "30b", "30c"], "factor": 0.1}),
        (0.35, 0.25, {"event": "bad_meter", "loads": ["24a"], "factor": -10}),
        (0.42, 0.06, {"event": "clock_drift", "pmu": 3, "us_per_s": 100, "grace_s": follow_s}),
        (0.45, 0.15, {"event": "loss", "pmu": 2, "share": 0.2}),
        (0.55, 0.15, {"event": "damage", "pmu": 3, "share": 0.1}),
        (0.65, 0.05, {"event": "bad_stat", "pmu": 5}),
        (0.68, 0.20, {"event": "source", "factor": 1.006}),
        (0.78, 0.03, {"event": "broker_outage", "grace_s": min(10, round_s / 10)}),
    ]
    return [
        {**event, "at_s": round(at * round_s, 3), "for_s": round(length * round_s, 3), "every_s": round_s}
        for at, length, event in events
    ]


class MemoryWatch:
    """The appliance's resident memory in each tenth, sampled a thousand times a run."""

    def __init__(self, seconds: float) -> None:
        self.megabytes: dict[int, list[float]] = defaultdict(list)
        self._seconds, self._next = seconds, 0.0

    def __call__(self, now: Progress) -> None:
        if now.pid is None or now.elapsed < self._next:
            return
        self._next = now.elapsed + self._seconds / 1000
        tenth = int(10 * now.elapsed / self._seconds)
        if tenth not in self.megabytes:
            print(f"tenth {tenth + 1} of 10", file=sys.stderr)
        samples = self.megabytes[tenth]
        with suppress(OSError):
            if pages := int(Path(f"/proc/{now.pid}/statm").read_text().split()[1]):  # none once it has ended
                samples.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)


def by_tenth(series: Series, memory: MemoryWatch, seconds: float) -> dict[str, list[float]]:
    tenths = [figures_of(between(series, n * seconds / 10, (n + 1) * seconds / 10)) for n in range(10)]
    figures = (Figure.VOLTAGE_RMSE, Figure.ERROR_OVER_SIGMA)
    table = {figure.value: [tenth.get(figure, math.nan) for tenth in tenths] for figure in figures}
    return table | {"memory_mb": [median(memory.megabytes[n] or [math.nan]) for n in range(10)]}


def compare(table: dict[str, list[float]]) -> bool:
    """All the tenths are shown, since their scatter says how much of a change is chance."""
    steady = True
    print(f"\n{'':17}{'second':>10}{'sixth':>10}{'last':>10}{'change':>8}           every tenth")
    for name, values in table.items():
        change = values[LAST] / min(values[SECOND], values[SIXTH]) - 1
        steady &= (holds := change <= TOLERANCE)
        verdict, every = "within" if holds else "OUTSIDE", " ".join(f"{value:.3g}" for value in values)
        three = "".join(f"{values[tenth]:10.3g}" for tenth in (SECOND, SIXTH, LAST))
        print(f"{name:17}{three}{change:+8.0%}  {verdict:7}  {every}")
    return steady


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("mode", choices=PACES)
    parser.add_argument("--seconds", type=float, help=f"another length, at least {SHORTEST_S:g}")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("out"))
    options = parser.parse_args()
    pace = PACES[options.mode]._replace(seconds=options.seconds or PACES[options.mode].seconds)
    if pace.seconds < SHORTEST_S:
        parser.error(f"--seconds must be at least {SHORTEST_S:g}")
    folder = options.out / f"soak-{options.mode}"
    folder.mkdir(parents=True, exist_ok=True)
    (path := folder / "scenario.yaml").write_text(
        yaml.safe_dump(soak_scenario(pace, options.seed), sort_keys=False)
    )
    simulation, live = Simulation(load_scenario(path).value), options.mode == "live"
    scorer, memory = Scorer(simulation), MemoryWatch(pace.seconds)
    (play_live if live else play_offline)(simulation, scorer, folder, memory)
    result = scorer.result(folder.name, live)
    print(f"{summary(result)}\n  Report: {write_reports(result, folder)}")
    steady = compare(by_tenth(result.series, memory, pace.seconds))
    return 0 if steady and result.passed else 1


if __name__ == "__main__":
    sys.exit(main())
