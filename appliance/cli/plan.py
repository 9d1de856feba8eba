"""`phasoredge plan`. Numbers come in as text, since they may be lists or percentages."""

import json
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from appliance.cli.progress import progress
from appliance.common.plot_file import check_plot
from drivers.errors import Fault, InputError
from drivers.text.plain import printable

if TYPE_CHECKING:
    from appliance.planning.model import Model


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


File = Annotated[Path, typer.Argument(help="A site file (.yaml), or a feeder's file.")]
VoltageOnly = Annotated[bool, typer.Option("--voltage-only", help="New PMUs measure no currents.")]
Among = Annotated[str | None, _text("BUS,...", "The buses that can take a PMU. Left out: all.")]
Paper = Annotated[bool, typer.Option("--paper", help="Assume what the PASE paper does, on the bare feeder.")]
MeterInterval = Annotated[str | None, _text("S", "Seconds between a meter's readings. Left out: 900.")]
Unbalance = Annotated[str | None, _text("X", "How unbalanced the source may be. Left out: 0.01%.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON in place of tables.")]
Plot = Annotated[Path | None, _text("FILE", "Also draw it, as .png, .svg or .pdf.")]


def register(app: typer.Typer) -> None:
    plan = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (accuracy, place, fit):
        plan.command()(command)
    summary = "Predict accuracy, place PMUs, or fit a load model."
    app.add_typer(plan, name="plan", help=f"{summary}\n\n\b\nExample:\n  phasoredge plan place site.yaml")


def accuracy(
    file: File,
    pmus: Annotated[str, _text("N,...", "Numbers of new PMUs.")] = "0,1,2,4,8",
    noise: Annotated[str | None, _text("X,...", "Their error in each frame. Left out: 0.01%.")] = None,
    bias: Annotated[str | None, _text("X,...", "Each channel's fixed error. Left out: 0.1%.")] = None,
    step: Annotated[str | None, _text("S,...", "Seconds between frames. Left out: the site's.")] = None,
    target: Annotated[str | None, _text("PU", "Find the fewest PMUs that reach this ARMSEV.")] = None,
    running: Annotated[str | None, _text("S", "How long the filter has run. Left out: a day.")] = None,
    voltage_only: VoltageOnly = False,
    among: Among = None,
    meter_interval: MeterInterval = None,
    unbalance: Unbalance = None,
    paper: Paper = False,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """The voltage error to expect, by number of PMUs, their accuracy and the time step.

    \b
    Examples:
      phasoredge plan accuracy site.yaml --target 0.001
      phasoredge plan accuracy feeder.dss --noise 0.01%,1% --step 1,60
    """
    from appliance.planning import flags, reports, tables

    check_plot(plot, file)
    devices = flags.devices(noise, bias, voltage_only, paper)
    counts = [int(count) for count in flags.numbers("--pmus", pmus, 0)]
    aim = None if target is None else flags.number("--target", target)
    model = _model(file, paper, meter_interval, unbalance, running)
    steps_s = flags.numbers("--step", step, model.case.step_s)
    buses = flags.buses(model.case.feeder, among)
    with progress("Planning", flags.count_rows(devices, counts, steps_s)) as advance:
        report = reports.accuracy_report(model, devices, counts, steps_s, aim, buses, advance)
    _show(report, as_json, tables.accuracy_lines)
    if plot:
        from appliance.planning.plots import draw_accuracy

        draw_accuracy(report, plot)


def place(
    file: File,
    pmus: Annotated[str, _text("N", "How many to place.")] = "8",
    by: Annotated[Literal["average", "worst"], typer.Option(help="The error to cut.")] = "average",
    noise: Annotated[str | None, _text("X", "Their error in each frame. Left out: 0.01%.")] = None,
    bias: Annotated[str | None, _text("X", "Each channel's fixed error. Left out: 0.1%.")] = None,
    voltage_only: VoltageOnly = False,
    among: Among = None,
    meter_interval: MeterInterval = None,
    unbalance: Unbalance = None,
    paper: Paper = False,
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Where PMUs should go, the most useful first, around those that are there.

    \b
    Examples:
      phasoredge plan place site.yaml --pmus 3
      phasoredge plan place feeder.dss --by worst --json
    """
    from appliance.planning import flags, reports, tables

    check_plot(plot, file)
    device, *others = flags.devices(noise, bias, voltage_only, paper)
    if others:
        raise InputError(Fault("--noise and --bias", "", "take one value each here, such as 0.001 or 0.1%"))
    count, model = int(flags.number("--pmus", pmus)), _model(file, paper, meter_interval, unbalance)
    buses = flags.buses(model.case.feeder, among)
    with progress("Placing", count) as advance:
        report = reports.placement_report(model, device, count, by, buses, advance)
    _show(report, as_json, tables.placement_lines)
    if plot:
        from appliance.planning.plots import draw_placement

        draw_placement(report, plot)


def fit(
    traces: Annotated[Path, typer.Argument(help="A table of power or energy: CSV, xlsx or NEM12.")],
    out: Annotated[Path | None, _text("FILE", "Write the load model here, for loads.model.")] = None,
    homes: Annotated[str, _text("N", "How many traces make one of the feeder's loads.")] = "1",
    unit: Annotated[
        Literal["w", "kw", "mw", "wh", "kwh", "mwh"] | None,
        typer.Option(case_sensitive=False, help="Of the values. Left out: as the table says, or kW."),
    ] = None,
    forecast_error: Annotated[str, _text("X", "How far a load's mean may be from its forecast.")] = "0",
    time_column: Annotated[
        list[str] | None, _text("HEADING", "Of the times. Twice for a date and a clock.")
    ] = None,
    load_column: Annotated[str | None, _text("HEADING", "Of the column that names each row's load.")] = None,
    power_column: Annotated[list[str] | None, _text("HEADING", "Of the values. May be repeated.")] = None,
    counter: Annotated[
        bool | None, typer.Option("--counter/--no-counter", help="Whether the values are running totals.")
    ] = None,
    dates: Annotated[Literal["day-first", "month-first"] | None, typer.Option(help="Of 01/02/2026.")] = None,
    timezone: Annotated[str, _text("ZONE", "Of times with no offset, such as Europe/Berlin.")] = "UTC",
    as_json: Json = False,
    plot: Plot = None,
) -> None:
    """Fit a load model to the site's own traces.

    \b
    Example:
      phasoredge plan fit homes.csv --homes 20 --out loads.yaml
    """
    from appliance.planning import flags, reports, tables
    from appliance.planning.model_file import check_destination, write_model
    from appliance.planning.traces import NO_FLAGS, read_traces
    from appliance.site.loads import LoadModel

    check_plot(plot, traces, out)
    if out:
        check_destination(out)
    settings = int(flags.number("--homes", homes)), flags.number("--forecast-error", forecast_error)
    hints = NO_FLAGS._replace(
        time=tuple(time_column or ()),
        load=load_column,
        p=tuple(power_column or ()),
        unit=unit,
        counter=counter,
        dates=dates,
        zone=flags.zone("--timezone", timezone),
    )
    try:
        report = reports.fit_report(read_traces(traces, hints), *settings)
    except ValueError as error:
        raise InputError(Fault(traces, "", str(error))) from None
    if out:
        write_model(LoadModel.model_validate(report["model"]), out)
    _show(report, as_json, tables.fit_lines)
    if plot:
        from appliance.planning.plots import draw_fit

        draw_fit(report, plot)


def _model(
    file: Path, paper: bool, meter_interval: str | None, unbalance: str | None, running: str | None = None
) -> "Model":
    from appliance.planning.case import read_case
    from appliance.planning.flags import number
    from appliance.planning.model import Model

    typed = {
        "meter_interval_s": ("--meter-interval", meter_interval),
        "source_unbalance": ("--unbalance", unbalance),
        "running_s": ("--running", running),
    }
    given: dict[str, Any] = {key: number(flag, text) for key, (flag, text) in typed.items() if text}
    return Model(replace(read_case(file, paper), **given))


def _show(report: dict[str, Any], as_json: bool, lines: Callable[[dict[str, Any]], Iterable[str]]) -> None:
    if as_json:
        print(json.dumps(report, indent=2))
    else:
        print(*map(printable, lines(report)), sep="\n")
