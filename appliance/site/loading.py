"""Reads a site file, and checks what no single key can tell."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from appliance.site.building import Place
from appliance.site.document import Document, in_file_order, inspect_document
from appliance.site.meter_lists import with_meter_lists
from appliance.site.schema import Site
from drivers.errors import Fault, InputError, suggestion
from drivers.links.address import parse_url


def load_site(path: Path) -> Document[Site]:
    """Raises InputError with every fault of the file. The rows of CSV meter lists are entries of `meters`."""
    site, faults = inspect_site(path)
    if faults or site is None:
        raise InputError(*faults)
    return site


def inspect_site(path: Path) -> tuple[Document[Site] | None, list[Fault]]:
    """The sound parts of a site file, if it names a feeder, and every fault that shows without it."""
    site, faults = inspect_document(path, Site, stand_ins={"site": "unnamed"})
    if site is None:
        return None, faults
    faults += _missing_files(site)
    site, list_faults = with_meter_lists(site)
    return site, in_file_order([*faults, *list_faults, *_pmu_faults(site), *_repeated_meters(site)])


def _missing_files(site: Document[Site]) -> Iterator[Fault]:
    files: dict[Place, Path | None] = {("feeder",): site.value.feeder}
    files |= {
        ("pmus", index, "configuration"): pmu.configuration for index, pmu in enumerate(site.value.pmus)
    }
    files |= {("meters", index, "file"): meter.file for index, meter in enumerate(site.value.meters)}
    for place, path in files.items():
        if path is None:
            continue
        try:
            if path.is_dir():
                yield site.fault(place, f"{path} is a folder: name the file in it")
            elif not path.is_file():
                yield site.fault(place, f"there is no file {path}{_similar_file(path)}")
        except OSError as error:
            yield site.fault(place, f"{path} cannot be read: {error.strerror}")


def _similar_file(path: Path) -> str:
    with suppress(OSError):
        return suggestion(path.name, (neighbour.name for neighbour in path.parent.iterdir()))
    return ""


def _pmu_faults(site: Document[Site]) -> Iterator[Fault]:
    """These are no field's validators, so that a PMU with one of them still has its channels checked."""
    firsts: dict[int, int] = {}
    for index, pmu in enumerate(site.value.pmus):
        try:
            parse_url(pmu.url)
        except ValueError as error:
            yield site.fault(("pmus", index, "url"), str(error))
        if (first := firsts.setdefault(pmu.idcode, index)) != index:
            cause = f"{pmu.idcode} is already the idcode of the PMU on line {site.line(('pmus', first))}"
            yield site.fault(("pmus", index, "idcode"), cause)
        names: dict[str, str] = {}
        for name in pmu.channels:
            if (same := names.setdefault(name.strip().lower(), name)) != name:
                yield site.fault(("pmus", index, "channels", name), f"duplicate of the channel {same!r}")


def _repeated_meters(site: Document[Site]) -> Iterator[Fault]:
    """One value may serve two loads only as shares of it, each with a `scale`."""
    firsts: dict[object, int] = {}
    for index, meter in enumerate(site.value.meters):
        share_of = (meter.load or "").lower() if abs(meter.scale) != 1 else None
        if (first := firsts.setdefault((meter.topic, meter.p, share_of), index)) != index:
            yield site.fault(
                ("meters", index, "topic"), f"this meter is already on line {site.line(('meters', first))}"
            )
