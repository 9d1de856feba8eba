"""The reports as lines for a terminal."""

from collections.abc import Iterator

from appliance.common.columns import aligned
from appliance.planning.reports import Report


def accuracy_lines(report: Report) -> Iterator[str]:
    yield from _heading(report)
    for series in report["series"]:
        yield ""
        yield f"{device_text(series['device'])}; a frame every {series['step_s']:.4g} s"
        rows, before = [], 0
        for row in series["rows"]:
            best, added = row["filter"] or row["wls"], series["order"][before : row["pmus"]]
            gain = "-" if row["gain"] is None else f"{round(100 * row['gain'])} %"
            figures = _milli(row["wls"], "armsev"), _milli(row["filter"], "armsev"), gain
            where, before = ", ".join(spot["bus"] for spot in added), row["pmus"]
            rows.append(
                (str(row["pmus"]), *figures, _milli(best, "magnitude"), _milli(best, "worst_node"), where)
            )
        headings = "New PMUs", "ARMSEV, WLS", "Filter", "Gain", "|V|", "Worst |V|", "Added at"
        yield from aligned([headings, *rows], text_columns={6})
        if report["target_pu"]:
            yield _fewest(series, report["target_pu"])
    if not report["series"][0]["rows"][0]["filter"]:
        yield ""
        yield "On a feeder this large the appliance runs fopc, whose error is that of WLS."


def placement_lines(report: Report) -> Iterator[str]:
    yield from _heading(report)
    aim = "average error" if report["by"] == "average" else "worst-case uncertainty"
    yield ""
    yield f"{device_text(report['device'])}; placed by the {aim} of WLS"
    keys = "armsev", "magnitude", "worst_node"
    rows = [("0", "", "", *(_milli(report["before"], key) for key in keys), "")]
    for number, pick in enumerate(report["order"], 1):
        figures = *(_milli(pick["wls"], key) for key in keys), _milli(pick, "worst_case")
        rows.append((str(number), pick["bus"], pick["line"] or "-", *figures))
    headings = "New PMU", "Bus", "Currents", "ARMSEV", "|V|", "Worst |V|", "Worst case"
    yield from aligned([headings, *rows], text_columns={1, 2})


def fit_lines(report: Report) -> Iterator[str]:
    units = " and ".join(unit.replace("mw", "MW").replace("w", "W") for unit in report["units"])
    yield (
        f"Traces: {report['traces']:,}, of {report['trace_kw']:.3g} kW on average, read as "
        f"{'averages' if report['averaged'] else 'samples'} in {units}. "
        f"Steps: {report['steps']:,} of {report['step_s']:g} s, with {report['gaps']:.1%} in gaps."
    )
    yield from (f"  {line}" for line in report["read_as"])
    cells = {(change["homes"], change["step_s"]): change for change in report["changes"]}
    homes, steps = (sorted(set(axis)) for axis in zip(*cells, strict=True)) if cells else ([], [])
    sigmas = {count: f"{change['forecast_sigma']:.1%}" for (count, _), change in cells.items()}
    for title, key, style in (
        ("Laplace scale of a change, kW", "laplace_kw", ".3g"),
        ("Correlation of the forecast's error", "correlation", ".3f"),
    ):
        rows = [
            (str(n), sigmas[n], *(format(cells[n, s][key], style) if (n, s) in cells else "-" for s in steps))
            for n in homes
        ]
        yield ""
        yield title
        yield from aligned([("Homes", "Forecast σ", *(f"{step:g} s" for step in steps)), *rows])
    yield ""
    yield f"Load model, for loads of {report['load_kw']:.3g} kW (--homes {report['homes']})"
    yield from (f"  {key}: {value:g}" for key, value in report["model"].items())
    yield from report["notes"]
    if not report["forecast_error"]:
        yield "A load's forecast is taken to be its true mean. If yours are rougher, give --forecast-error."


def device_text(device: Report) -> str:
    kind = "voltages and currents" if device["currents"] else "voltages only"
    return f"Noise {100 * device['noise']:g} %, bias {100 * device['bias']:g} %, {kind}"


def _heading(report: Report) -> Iterator[str]:
    yield (
        f"{report['feeder']}: {report['nodes']:,} nodes; meters on {report['metered']:,} of "
        f"{report['loads']:,} loads; PMUs installed: {report['pmus_installed']}"
    )
    if report["fixed_source"]:
        yield "The paper's assumptions: a fixed source, and forecasts that are 30 % off."
    yield "Errors are standard deviations, in 0.001 pu."
    if report["nodes_counted"] < report["nodes"]:
        yield f"They are of {report['nodes_counted']:,} of the nodes."


def _fewest(series: Report, target: float) -> str:
    methods = {"wls": "WLS"} | ({"filter": "the filter"} if series["rows"][0]["filter"] else {})
    counts = {name: series["fewest"][method] for method, name in methods.items()}
    needs = (
        f"over {len(series['order'])} with {name}" if n is None else f"{n} with {name}"
        for name, n in counts.items()
    )
    return f"New PMUs for an ARMSEV of {target:g} pu: {', '.join(needs)}."


def _milli(figures: Report | None, name: str) -> str:
    return f"{1e3 * figures[f'{name}_pu']:.3f}" if figures else "-"
