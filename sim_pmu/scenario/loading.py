"""Finds and reads a scenario, and checks its names against its feeder."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import hil_configs
from appliance.site.building import Place
from appliance.site.document import Document, read_document
from appliance.site.pmus import Channel
from drivers.errors import Fault, InputError, suggestion
from sim_pmu.scenario.schema import RecordedPmu, Scenario, ServedPmu
from sim_pmu.scenario.timeline import (
    BadChannel,
    BadMeter,
    BrokerOutage,
    Event,
    OnLoads,
    OnPmu,
    OnSource,
    OpenLine,
    Operation,
    Sag,
    ShortCircuit,
    Tap,
)
from sim_pmu.world.edits import EditError
from sim_pmu.world.plant import Plant, known

SHIPPED = Path(hil_configs.__file__).parent

Check = tuple[Place, Callable[[], object]]  # the callable raises ValueError with the cause


def shipped_names() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_scenario(name: str | Path) -> Document[Scenario]:
    """From a file, or by the name of a shipped one."""
    document = read_document(_find(name), Scenario)
    document = replace(document, value=_with_feeders_found(document))
    scenario, faults = document.value, []
    plant = model = Plant(scenario.feeder)
    if scenario.plant.feeder or scenario.plant.edits:
        plant = _changed_plant(document, model)
    for place, check in _checks(scenario, plant, model):
        try:
            check()
        except ValueError as error:
            faults.append(document.fault(place, str(error)))
    if faults:
        raise InputError(*dict.fromkeys(faults))
    return document


def _find(name: str | Path) -> Path:
    if Path(name).is_file():
        return Path(name)
    if (stem := str(name).lower().removesuffix(".yaml")) in shipped_names():
        return SHIPPED / f"{stem}.yaml"
    hint = suggestion(stem, shipped_names()) or f"; those are {', '.join(shipped_names())}"
    raise InputError(Fault(name, "", f"it is neither a file nor a scenario that comes with the lab{hint}"))


def _with_feeders_found(document: Document[Scenario]) -> Scenario:
    scenario = document.value
    found: dict[str, object] = {"feeder": _feeder(document, ("feeder",), scenario.feeder)}
    if scenario.plant.feeder:
        feeder = _feeder(document, ("plant", "feeder"), scenario.plant.feeder)
        found["plant"] = scenario.plant.model_copy(update={"feeder": feeder})
    return scenario.model_copy(update=found)


def _feeder(document: Document[Scenario], place: Place, given: Path) -> Path:
    if given.is_file():
        return given.absolute()
    shipped = {path.stem: path for path in (SHIPPED / "feeders").glob("*.dss")}
    if given.parent == document.path.parent and given.name.lower() in shipped:
        return shipped[given.name.lower()]
    cause = f"there is no file {given}{suggestion(given.name, shipped)}"
    raise InputError(document.fault(place, cause))


def _changed_plant(document: Document[Scenario], model: Plant) -> Plant:
    changes = document.value.plant
    try:
        plant = Plant(changes.feeder or document.value.feeder, edits=changes.edits)
    except EditError as error:
        raise InputError(document.fault(("plant", "edits", error.index), str(error))) from error
    except InputError as error:
        raise InputError(*(document.fault(("plant",), str(fault)) for fault in error.faults)) from error
    for what, needed, present in ("node", model.nodes, plant.nodes), ("load", model.loads, plant.loads):
        if lacking := sorted({*needed} - {*present}):
            cause = f"it must have every {what} of the appliance's feeder, and lacks {', '.join(lacking[:5])}"
            raise InputError(document.fault(("plant",), cause + ", and more" * (len(lacking) > 5)))
    return plant


def _checks(scenario: Scenario, plant: Plant, model: Plant) -> Iterator[Check]:
    """What the appliance is told of must be in its model too."""
    stride, settled = scenario.ticks_per_state, scenario.settle_s < scenario.seconds
    yield ("publish",), _need(math.isclose(stride, round(stride)), "rate_hz must divide the estimator's")
    yield ("settle_s",), _need(settled, f"it leaves nothing of the {scenario.seconds:g} s to score")
    idcodes = [pmu.idcode for pmu in scenario.pmus]
    for index, pmu in enumerate(scenario.pmus):
        place: Place = ("pmus", index)
        yield (*place, "idcode"), _need(pmu.idcode not in idcodes[:index], "another PMU has this idcode")
        for feeder in plant, model:
            if isinstance(pmu, ServedPmu):
                yield from _pmu_checks(place, pmu, scenario, feeder)
            else:
                yield from _channel_checks(place, pmu.channels, feeder)
    for index, event in enumerate(scenario.timeline):
        for feeder in (plant, model) if isinstance(event, Operation | OpenLine | BadMeter) else (plant,):
            yield from _event_checks(("timeline", index), event, scenario, feeder)
    for index, node in enumerate(scenario.watch):
        yield ("watch", index), partial(known, node, model.nodes, "node")


def _pmu_checks(place: Place, pmu: ServedPmu, scenario: Scenario, plant: Plant) -> Iterator[Check]:
    reachable = not (scenario.remote and pmu.link == "serial")
    yield (*place, "link"), _need(reachable, "the lab's serial link is a pty, which another box cannot open")
    if isinstance(pmu, RecordedPmu):
        yield (*place, "capture"), _need(pmu.capture.is_file(), f"there is no file {pmu.capture}")
    if pmu.bus:
        yield (*place, "bus"), partial(plant.voltage_probe, f"{pmu.bus}.+")
    if pmu.line:
        yield (*place, "line"), partial(plant.current_probe, f"{pmu.line}.3")
    yield from _channel_checks(place, pmu.channels, plant)


def _channel_checks(place: Place, channels: dict[str, Channel], plant: Plant) -> Iterator[Check]:
    for name, channel in channels.items():
        yield (*place, "channels", name), partial(plant.probe, channel)


def _event_checks(place: Place, event: Event, scenario: Scenario, plant: Plant) -> Iterator[Check]:
    too_late = f"it would never happen: the scenario lasts {scenario.seconds:g} s"
    yield (*place, "at_s"), _need(event.at_s < scenario.seconds, too_late)
    if isinstance(event, OnLoads):
        for index, load in enumerate(event.loads):
            yield (*place, "loads", index), partial(known, load, plant.loads, "load")
    if isinstance(event, OnSource):
        yield (*place, "source"), partial(plant.supply, event.source)
    if isinstance(event, ShortCircuit):
        yield place, partial(plant.short_circuit, event.bus, event.phases, event.ohms, event.earth)
    if isinstance(event, OpenLine):
        yield place, partial(plant.open_line, event.element, event.phases)
    if isinstance(event, Sag | ShortCircuit | OpenLine) and event.for_s:
        tick_s = 1 / scenario.estimator.rate_hz
        cause = f"it could fall between two of the estimator's ticks, which are {tick_s:.3g} s apart"
        yield (*place, "for_s"), _need(event.for_s >= tick_s, cause)
    if isinstance(event, Operation):
        kinds = ("transformer.",) if isinstance(event, Tap) else ("line.", "capacitor.")
        wanted = " or ".join(f"{kind.title()}NAME" for kind in kinds)
        yield (*place, "element"), _need(event.element.lower().startswith(kinds), f"expected {wanted}")
        yield (*place, "element"), partial(plant.position, event.element)
    if isinstance(event, BrokerOutage):
        yield place, _need(not scenario.remote, "the lab cannot stop a broker that is not its own")
    if isinstance(event, OnPmu):
        pmu = next((pmu for pmu in scenario.served if pmu.idcode == event.pmu), None)
        yield (*place, "pmu"), _need(pmu is not None, f"the lab serves no PMU with idcode {event.pmu}")
        if pmu and isinstance(event, BadChannel):
            names = [name.lower() for name in pmu.all_channels]
            for index, name in enumerate(event.channels):
                cause = f"PMU {pmu.idcode} has no channel {name!r}{suggestion(name, pmu.all_channels)}"
                yield (*place, "channels", index), _need(name.lower() in names, cause)


def _need(holds: bool, cause: str) -> Callable[[], None]:
    def check() -> None:
        if not holds:
            raise ValueError(cause)

    return check
