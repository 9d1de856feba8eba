"""A replay's summary as a picture. Matplotlib is imported only to draw."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from appliance.replay.summary import Point, Summary
from drivers.text.plain import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LOSSES = ("late", "duplicate", "flagged", "wild_clock")
BLUE, ORANGE = "#0072b2", "#e69f00"


def draw(summary: Summary, status: Mapping[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 9), layout="constrained")
    voltage, sigma, suspects, frames = figure.subplots(4, height_ratios=(3, 2, 2, 2))
    title = f"{summary.model['site']}: {summary.states:,} states by {status['method']}"
    figure.suptitle(printable(title), parse_math=False)
    times, lowest, highest, widest, named = np.array(summary.points).reshape(-1, len(Point._fields)).T
    seconds = times - summary.first_time
    voltage.plot(seconds, highest, color=ORANGE, label="highest node")
    voltage.plot(seconds, lowest, color=BLUE, label="lowest node")
    for limit in summary.model["vm_limits_pu"]:
        voltage.axhline(limit, color="grey", linestyle="--", linewidth=0.8)
    voltage.set(ylabel="Voltage, pu")
    voltage.legend(ncols=2)
    sigma.plot(seconds, widest, color=BLUE)
    sigma.set(ylabel="Widest σ, pu", ylim=0)
    suspects.step(seconds, named, where="post", color=BLUE, label="suspects")
    events = [event["time"] - summary.first_time for event in summary.events]
    suspects.plot(events, np.zeros(len(events)), "^", color=ORANGE, clip_on=False, label="events")
    suspects.set(ylabel="Suspects", xlabel="Seconds from the first state", ylim=(0, named.max(initial=0) + 1))
    suspects.locator_params("y", integer=True)
    suspects.legend(ncols=2)
    sigma.sharex(voltage)
    suspects.sharex(voltage)
    _draw_frames(frames, status["pmus"])
    figure.savefig(path)


def _draw_frames(axes: "Axes", pmus: list[Mapping[str, Any]]) -> None:
    places = range(len(pmus))
    lost = np.array([sum(pmu["counts"][name] for name in LOSSES) for pmu in pmus])
    sound = np.array([pmu["counts"]["frames"] for pmu in pmus]) - lost
    axes.bar(places, sound, color=BLUE, label="sound")
    axes.bar(places, lost, bottom=sound, color=ORANGE, label="late, repeated, flagged or mistimed")
    axes.set_xticks(places, [str(pmu["idcode"]) for pmu in pmus])
    axes.set(xlabel="PMU", ylabel="Frames", ylim=(0, 1.35 * max(sound + lost, default=0) + 1))
    axes.legend(ncols=2, loc="upper right")
