"""What each `plan` command finds, as plain data: `--json` prints it, and tables and plots are made of it."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from functools import cache
from itertools import islice
from typing import Any

import numpy as np

from appliance.planning.accuracy import Accuracy, accuracy_of
from appliance.planning.case import Device
from appliance.planning.fitting import changes, fit_load_model, summed
from appliance.planning.model import Errors, Model
from appliance.planning.placement import Criterion, picks
from appliance.planning.spots import Spot
from appliance.planning.traces import MIN_STEPS, Traces

VERSION = 1
HOMES = (1, 2, 5, 10, 20, 50, 100, 200)
STEPS_S = (6, 30, 60, 300, 600, 1800, 3600)
AVERAGED_FROM_S = 300.0  # meters that report this seldom send averages

Report = dict[str, Any]
Advance = Callable[[float], None]


def placement_report(
    model: Model, device: Device, count: int, by: Criterion, buses: Collection[str], advance: Advance
) -> Report:
    order = []
    for spot, errors, worst_case in islice(picks(model, device, by, buses), count):
        order.append(_spot(spot) | {"wls": _errors(errors), "worst_case_pu": worst_case})
        advance(1)
    before = _errors(model.errors(model.as_installed))
    return _head(model) | {"device": device._asdict(), "by": by, "before": before, "order": order}


def accuracy_report(
    model: Model,
    devices: Sequence[Device],
    counts: Sequence[int],
    steps_s: Sequence[float],
    target: float | None,
    buses: Collection[str],
    advance: Advance,
) -> Report:
    """Each device is placed in its own best order, by average error."""
    series = []
    for device in devices:
        spots = [pick.spot for pick in islice(picks(model, device, "average", buses), max(counts))]
        for step_s in steps_s:
            series.append(_series(model, device, spots, counts, step_s, target, advance))
    return _head(model) | {"target_pu": target, "series": series}


def fit_report(traces: Traces, homes: int, forecast_error: float) -> Report:
    """Raises ValueError with the cause."""
    consuming, long = np.nanmean(traces.kw, axis=1) > 0, np.isfinite(traces.kw).sum(axis=1) >= MIN_STEPS
    kw, step_s = traces.kw[consuming & long], traces.step_s
    if len(kw) < homes:
        raise ValueError(f"{len(kw)} of its traces draw power and are long enough, and a load needs {homes}")
    loads = summed(kw, homes)
    if not len(loads := loads[np.nanmean(loads, axis=1) > 0]):
        raise ValueError(f"no {homes} of its traces cover the same times")
    averaged = step_s >= AVERAGED_FROM_S or any("h" in unit for unit in traces.units)
    fit = fit_load_model(loads, step_s, averaged, forecast_error)
    lags = sorted({max(1, round(seconds / step_s)) for seconds in (step_s, *STEPS_S)})
    left_out = {
        "Traces that draw no power on average": (~consuming).sum(),
        f"Traces with under {MIN_STEPS} values": (~long).sum(),
        "Repeated times": traces.repeated,
    }
    return {
        "version": VERSION,
        "traces": len(kw),
        "steps": kw.shape[1],
        "step_s": step_s,
        "units": traces.units,
        "read_as": list(traces.account),
        "averaged": averaged,
        "gaps": float(np.isnan(kw).mean()),
        "trace_kw": float(np.nanmean(kw)),
        "changes": [change._asdict() for change in changes(kw, step_s, sorted({*HOMES, homes}), lags)],
        "homes": homes,
        "load_kw": float(np.nanmean(loads)),
        "forecast_error": forecast_error,
        "model": fit.model.model_dump(),
        "variogram": {key: getattr(fit, key).tolist() for key in ("lags_s", "measured_kw", "fitted_kw")},
        "notes": [f"{what}, left out: {count:,}." for what, count in left_out.items() if count] + fit.notes,
    }


def _series(
    model: Model,
    device: Device,
    spots: list[Spot],
    counts: Sequence[int],
    step_s: float,
    target: float | None,
    advance: Advance,
) -> Report:
    @cache
    def accuracy(count: int) -> Accuracy:
        return accuracy_of(model, device, spots[:count], step_s)

    def fewest(method: str) -> int | None:
        """Another PMU never does harm, so halving finds it."""
        if target is None or getattr(accuracy(0), method) is None:
            return None
        options = range(len(spots) + 1)
        count = bisect_left(options, True, key=lambda n: getattr(accuracy(n), method).armsev <= target)
        return count if count in options else None

    rows = []
    for count in sorted({min(count, len(spots)) for count in counts}):
        found = accuracy(count)
        filtered = found.filter and _errors(found.filter)
        rows.append({"pmus": count, "wls": _errors(found.wls), "filter": filtered, "gain": found.gain})
        advance(1)
    return {
        "device": device._asdict(),
        "step_s": step_s,
        "order": [_spot(spot) for spot in spots],
        "rows": rows,
        "fewest": {method: fewest(method) for method in Accuracy._fields},
    }


def _head(model: Model) -> Report:
    case = model.case
    return {
        "version": VERSION,
        "feeder": case.feeder.path.name,
        "nodes": len(case.feeder.nodes),
        "nodes_counted": len(model.voltages) // 2,
        "loads": len(case.feeder.loads),
        "metered": len(case.meter_errors),
        "pmus_installed": len(case.installed.of_pmu),
        "fixed_source": case.fixed_source,
    }


def _spot(spot: Spot) -> Report:
    channels = [{"current" if probe.element else "voltage": place} for place, probe in spot.probes.items()]
    return {"bus": spot.bus, "line": spot.line, "channels": channels}


def _errors(errors: Errors) -> Report:
    return {f"{name}_pu": value for name, value in errors._asdict().items()}
