"""Reads a site file, and checks what no single key can tell."""

from collections.abc import Iterator
from pathlib import Path

from appliance.site.document import Document, in_file_order, inspect_document
from appliance.site.schema import Site
from drivers.errors import Fault, InputError, suggestion


def load_site(path: Path) -> Document[Site]:
    """Raises InputError with every fault of the file."""
    site, faults = inspect_site(path)
    if faults or site is None:
        raise InputError(*faults)
    return site


def inspect_site(path: Path) -> tuple[Document[Site] | None, list[Fault]]:
    """The sound parts of a site file, if it names a feeder, and every fault that shows without that feeder."""
    site, faults = inspect_document(path, Site, stand_ins={"site": "unnamed"})
    if site is not None:
        faults += _missing_files(site)
    return site, in_file_order(faults)


def _missing_files(site: Document[Site]) -> Iterator[Fault]:
    if not site.value.feeder.is_file():
        yield site.fault(("feeder",), f"there is no file {site.value.feeder}")
