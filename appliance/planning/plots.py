"""The reports as pictures. Matplotlib is optional, so import this module only to draw."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from appliance.planning.reports import Report
from appliance.planning.tables import device_text
from drivers.text.plain import printable


def draw_accuracy(report: Report, path: Path) -> None:
    figure = _figure(f"{report['feeder']}: expected error")
    axes = figure.subplots()
    for number, series in enumerate(report["series"]):
        counts, label = [row["pmus"] for row in series["rows"]], device_text(series["device"])
        curves = {"filter": ("o-", f"Filter at {series['step_s']:.4g} s")}
        if series["step_s"] == report["series"][0]["step_s"]:  # WLS is the same at every step
            curves["wls"] = "s--", "WLS"
        for method, (style, name) in curves.items():
            if series["rows"][0][method]:
                errors = [1e3 * row[method]["armsev_pu"] for row in series["rows"]]
                axes.semilogy(counts, errors, style, color=f"C{number}", label=f"{name}. {label}")
    if report["target_pu"]:
        axes.axhline(1e3 * report["target_pu"], color="grey", linestyle=":", label="Target")
    axes.set(xlabel="New PMUs", ylabel="ARMSEV, 0.001 pu")
    axes.locator_params("x", integer=True)
    axes.grid(which="both", alpha=0.3)
    axes.legend(fontsize="small")
    _save(figure, path)


def draw_placement(report: Report, path: Path) -> None:
    figure = _figure(f"{report['feeder']}: the error of WLS as PMUs are added")
    axes, errors = figure.subplots(), [report["before"], *(pick["wls"] for pick in report["order"])]
    for key, label in {"armsev_pu": "ARMSEV", "magnitude_pu": "|V|", "worst_node_pu": "Worst |V|"}.items():
        axes.semilogy([1e3 * each[key] for each in errors], "o-", label=label)
    buses = ["none", *(printable(pick["bus"]) for pick in report["order"])]
    axes.set_xticks(range(len(buses)), buses, rotation=45, ha="right", parse_math=False)
    axes.set(xlabel="Bus of the PMU added", ylabel="Error, 0.001 pu")
    axes.grid(which="both", alpha=0.3)
    axes.legend()
    _save(figure, path)


def draw_fit(report: Report, path: Path) -> None:
    figure = _figure("How the loads change")
    laplace, fit = figure.subplots(ncols=2)
    for homes in sorted({change["homes"] for change in report["changes"]}):
        points = [
            (each["step_s"], each["laplace_kw"]) for each in report["changes"] if each["homes"] == homes
        ]
        laplace.loglog(*zip(*points, strict=True), "o-", label=str(homes))
    laplace.set(xlabel="Time step, s", ylabel="Laplace scale, kW")
    laplace.legend(title="Homes")
    variogram = report["variogram"]
    fit.loglog(variogram["lags_s"], variogram["measured_kw"], "o", label="Traces")
    fit.loglog(variogram["lags_s"], variogram["fitted_kw"], label="Load model")
    fit.set(xlabel="Time step, s", ylabel=f"RMS change of a {report['load_kw']:.3g} kW load, kW")
    fit.legend()
    _save(figure, path)


def _figure(title: str) -> Figure:
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    figure.suptitle(printable(title), parse_math=False)
    return figure


def _save(figure: Figure, path: Path) -> None:
    for axes in figure.axes:  # every vertical scale is logarithmic, and reads best in plain numbers
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    figure.savefig(path)
