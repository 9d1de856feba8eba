"""Reads a site file, and checks what no single key can tell."""

from collections.abc import Iterator
from pathlib import Path

from appliance.grid.formats.files import find_file
from appliance.site.building import Place
from appliance.site.document import Document, in_file_order, inspect_document
from appliance.site.meter_lists import with_meter_lists
from appliance.site.schema import Site
from drivers.errors import Fault, InputError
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
    if of_version := [fault for fault in faults if fault.place.endswith(", version")]:
        return None, of_version  # a later version's keys would all look like slips
    if site is None:
        return None, faults
    faults += _missing_files(site)
    site, list_faults = with_meter_lists(site)
    return site, in_file_order([*faults, *list_faults, *_pmu_faults(site), *_repeated_meters(site)])


def _missing_files(site: Document[Site]) -> Iterator[Fault]:
    files: dict[Place, Path] = {("feeder",): site.value.feeder}
    for index, pmu in enumerate(site.value.pmus):
        if pmu.configuration:
            files["pmus", index, "configuration"] = pmu.configuration
    for place, path in files.items():
        try:
            find_file(str(path), Path())
        except ValueError as error:
            yield site.fault(place, str(error))


def _pmu_faults(site: Document[Site]) -> Iterator[Fault]:
    """These are no field's validators, so that a PMU with one of them still has its channels checked."""
    firsts: dict[int, int] = {}
    for index, pmu in enumerate(site.value.pmus):
        try:
            if pmu.url or not (pmu.file or pmu.station):
                parse_url(pmu.url)
        except ValueError as error:
            yield site.fault(("pmus", index, "url"), str(error))
        if (first := firsts.setdefault(pmu.idcode, index)) != index:
            cause = f"{pmu.idcode} is already the idcode of the PMU on line {site.line(('pmus', first))}"
            yield site.fault(("pmus", index, "idcode"), cause)
        if not pmu.gps and len(site.value.pmus) > 1:
            cause = "a PMU with no GPS must be the site's only one, as its angles fit no other's"
            yield site.fault(("pmus", index, "gps"), cause)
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
            file = site.included.get(("meters", first), site).path.name
            cause = f"this meter is already on line {site.line(('meters', first))} of {file}"
            yield site.fault(("meters", index, "topic"), cause)
