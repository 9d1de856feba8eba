"""The reader that a site's `meters` section describes."""

from collections.abc import Sequence

from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.errors import Fault, InputError, suggestion
from drivers.meters.reader import MeterReader
from drivers.text.plain import quoted

MAX_SUGGESTIONS = 20  # each one searches every load's name


def meter_reader(site: Document[Site], loads: Sequence[str]) -> MeterReader:
    """Raises InputError with every meter whose load is not among `loads`."""
    spellings = {spelling: load for load in loads for spelling in (f"load.{load.lower()}", load.lower())}
    specs, faults = [], list[Fault]()
    for index, meter in enumerate(site.value.meters):
        if not meter.load:
            specs.append(meter.spec(None))
        elif load := spellings.get(meter.load.strip().lower()):
            specs.append(meter.spec(load))
        else:
            hint = suggestion(meter.load, loads) if len(faults) < MAX_SUGGESTIONS else ""
            faults.append(
                site.fault(("meters", index, "load"), f"the feeder has no load {quoted(meter.load)}{hint}")
            )
    if faults:
        raise InputError(*faults)
    return MeterReader(specs, loads)
