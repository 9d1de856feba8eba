"""Everything that `run` would refuse at start-up, found in one go."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import NamedTuple, TypeVar

from appliance.grid.feeder import Feeder
from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.site.broker import site_broker
from appliance.site.document import Document, in_file_order
from appliance.site.loading import inspect_site
from appliance.site.schema import Site
from appliance.site.selection import select_nodes
from drivers.captures.reader import read_configurations
from drivers.errors import InputError

MAX_WARNINGS = 1000

T = TypeVar("T")


class SoundSite(NamedTuple):
    site: Document[Site]
    feeder: Feeder
    warnings: list[str]


def inspect(path: Path) -> SoundSite:
    """Raises InputError with every fault of the site file and of the files that it names."""
    site, faults = inspect_site(path)
    if site is None:
        raise InputError(*faults)

    def attempt(step: Callable[[], T]) -> T | None:
        try:
            return step()
        except InputError as error:
            faults.extend(error.faults)
            return None

    broker = attempt(partial(site_broker, site))
    for pmu in site.value.pmus:
        if pmu.configuration and pmu.configuration.exists():  # a missing file is among the faults already
            attempt(partial(read_configurations, pmu.configuration))
    with _feeder_warnings() as warnings:
        feeder = attempt(partial(load_feeder, site.value.feeder)) if site.value.feeder.exists() else None
    if feeder:
        attempt(partial(select_nodes, site, feeder.nodes))
    pipeline = attempt(partial(Pipeline, site, feeder)) if feeder else None
    if faults or not (broker and feeder and pipeline):
        raise InputError(*in_file_order(faults))
    if not (site.value.pmus or site.value.meters or site.value.sensors):
        warnings.append("The site has no instruments, so its states would only repeat the forecast")
    warnings += _repeated_places(site)
    return SoundSite(site, feeder, warnings + broker.warnings + pipeline.warnings)


def _repeated_places(site: Document[Site]) -> Iterator[str]:
    """Usually a line that was copied and not changed."""
    for pmu in site.value.pmus:
        first_at: dict[str, str] = {}
        for name, channel in pmu.channels.items():
            if (first := first_at.setdefault(channel.place.lower(), name)) != name:
                yield f"Channels {first} and {name} of PMU {pmu.idcode} both measure {channel.place}"


@contextmanager
def _feeder_warnings() -> Iterator[list[str]]:
    """The list is filled at the end, with what would have been logged."""
    log, handler, warnings = logging.getLogger("appliance.grid"), BufferingHandler(MAX_WARNINGS), list[str]()
    log.addHandler(handler)
    log.propagate = False
    try:
        yield warnings
    finally:
        log.removeHandler(handler)
        log.propagate = True
        warnings += [record.getMessage() for record in handler.buffer]
