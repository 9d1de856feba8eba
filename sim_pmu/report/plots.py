"""The report's plots, as SVG. Their colours are told apart without red against green."""

import io
import math
from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from appliance.common.arrays import Floats
from sim_pmu.scoring.result import Profile, Result

ESTIMATE, TRUTH, FORECAST, SHADE = "#0072b2", "#1a1a1a", "#d55e00", "#ececec"
MAX_POINTS = 3000
MAX_NODE_LABELS = 33
STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs stays text
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}


def plots(result: Result) -> list[tuple[str, bytes]]:
    """Each one's title and picture."""
    with matplotlib.rc_context(STYLE):
        return [(title, _svg(axes)) for title, axes in _drawings(result)]


def _drawings(result: Result) -> Iterator[tuple[str, Axes]]:
    if result.scenario.timeline or result.remarks:
        yield "Timeline", _timeline(result)
    if result.profile is None:
        return
    for node, trace in result.traces.items():
        yield f"Voltage at node {node}", _trace(result, trace)
    yield "Error over all nodes", _error(result)
    if np.isfinite(result.series["latency_ms"]).any():
        yield "Latency", _latency(result)
    yield "Every node in the last state", _profile(result.profile)


def _timeline(result: Result) -> Axes:
    events, kinds = result.scenario.timeline, list(dict.fromkeys(remark.kind for remark in result.remarks))
    labels = [*map(str, events), *(f"appliance: {kind}" for kind in kinds)]
    axes = _over_time(result, "", height=0.8 + 0.27 * len(labels))
    for row, event in enumerate(events):
        spans = [(begin, end - begin) for begin, end in event.spans(result.seconds)]
        axes.broken_barh(spans[:MAX_POINTS], (row - 0.36, 0.72), color=FORECAST, alpha=0.35, linewidth=0)
    rows = [len(events) + kinds.index(remark.kind) for remark in result.remarks]
    axes.plot([remark.elapsed for remark in result.remarks], rows, "d", color=ESTIMATE, markersize=5)
    for row, label in enumerate(labels):  # inside the axes, so that time lines up with the other plots
        axes.text(0.005, row, label[:110], transform=axes.get_yaxis_transform(), va="center", fontsize=8)
    axes.set(yticks=[], ylim=(len(labels) - 0.5, -0.5))
    return axes


def _trace(result: Result, trace: Floats) -> Axes:
    axes = _over_time(result, "pu")
    elapsed, truth, estimate, sigma = _thinned(_with_gaps(trace))
    axes.fill_between(
        elapsed, estimate - 2 * sigma, estimate + 2 * sigma, color=ESTIMATE, alpha=0.2, lw=0, label="±2σ"
    )
    axes.plot(elapsed, estimate, color=ESTIMATE, label="estimate")
    axes.plot(elapsed, truth, "--", color=TRUTH, label="truth")
    return _with_legend(axes)


def _error(result: Result) -> Axes:
    axes, series = _over_time(result, "RMS, pu"), result.series
    for column, label, colour, style in (
        ("forecast_error", "forecast alone", FORECAST, "-"),
        ("error", "phasor error", ESTIMATE, "-"),
        ("magnitude_error", "magnitude error", TRUTH, "--"),
        ("sigma", "σ claimed for the magnitude", TRUTH, ":"),
    ):
        axes.semilogy(_thinned(series["elapsed"]), _thinned(series[column]), style, color=colour, label=label)
    return _with_legend(_plain_log_ticks(axes))


def _latency(result: Result) -> Axes:
    axes, series = _over_time(result, "ms"), result.series
    axes.semilogy(
        _thinned(series["elapsed"]), _thinned(series["latency_ms"]), ".", color=ESTIMATE, markersize=3
    )
    return _plain_log_ticks(axes)


def _profile(profile: Profile) -> Axes:
    axes = _new_axes("pu", 2.6)
    places, truth, estimate, sigma = _thinned(np.array([np.arange(len(profile.nodes)), *profile[1:]]))
    axes.errorbar(places, estimate, 2 * sigma, fmt=".", color=ESTIMATE, elinewidth=0.8, label="estimate ±2σ")
    axes.plot(places, truth, "_", color=TRUTH, label="truth")
    step = math.ceil(len(profile.nodes) / MAX_NODE_LABELS)
    axes.set_xticks(range(0, len(profile.nodes), step), profile.nodes[::step], rotation=90)
    return _with_legend(axes)


def _new_axes(unit: str, height: float) -> Axes:
    figure = Figure(figsize=(10, height))
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.5 / height, top=1 - 0.28 / height)
    return figure.add_subplot(ylabel=unit)


def _over_time(result: Result, unit: str, height: float = 2.4) -> Axes:
    axes, elapsed = _new_axes(unit, height), _thinned(result.series["elapsed"])
    axes.set(xlabel="seconds", xlim=(0, result.seconds))
    unscored = (_thinned(result.series["scored"]) == 0).tolist()
    axes.fill_between(elapsed, 0, 1, where=unscored, transform=axes.get_xaxis_transform(), color=SHADE, lw=0)
    return axes


def _plain_log_ticks(axes: Axes) -> Axes:
    """Matplotlib's own are typeset as mathematics, which is off."""
    low, high = axes.get_ylim()
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())
    return axes


def _with_legend(axes: Axes) -> Axes:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.97), ncols=4)
    return axes


def _with_gaps(trace: Floats) -> Floats:
    """NaN where states are missing, so that no line is drawn across."""
    steps = np.diff(trace[0])
    return np.insert(trace, np.flatnonzero(steps > 3 * steps.min(initial=np.inf)) + 1, np.nan, axis=1)


def _thinned(values: Floats) -> Floats:
    return values[..., :: max(1, math.ceil(values.shape[-1] / MAX_POINTS))]


def _svg(axes: Axes) -> bytes:
    picture, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    return picture.getvalue()
