"""How far the picture can be trusted, in words."""

from collections.abc import Iterator
from typing import Literal

from typing_extensions import TypedDict

from appliance.view.diagram import Diagram
from appliance.view.reading import Snapshot

OLD_PMU_DATA_S = 2.0
MAX_NAMED = 3


class Notice(TypedDict):
    level: Literal["fault", "warning"]
    title: str
    text: str


def fault(title: str, text: str) -> Notice:
    return Notice(level="fault", title=title, text=text)


def warning(title: str, text: str) -> Notice:
    return Notice(level="warning", title=title, text=text)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"


def state_notices(diagram: Diagram, state: Snapshot, age_s: float) -> Iterator[Notice]:
    if age_s > diagram.stale_after_s:
        yield fault("Stale", f"No new state for {duration(age_s)}. The last one is shown in grey.")
    if not state.fits:
        yield warning("Does not fit", "The estimate does not explain its measurements; do not rely on it.")
    basis = "The estimate rests on meters and forecasts."
    if not diagram.model["pmus"]:
        yield warning("No PMU", f"This site has none. {basis}")
    elif state.pmu_age_s is None:
        yield warning("No PMU data", f"None has been trusted yet. {basis}")
    elif state.pmu_age_s > OLD_PMU_DATA_S:
        yield warning("No PMU data", f"None has been trusted for {duration(state.pmu_age_s)}. {basis}")
    if state.dead:
        yield warning("De-energised", f"{len(state.dead):,} of {len(state.vm_pu):,} nodes")
    if beyond := diagram.beyond_limits(state.vm_pu):
        yield warning("Out of limits", f"{beyond:,} of {len(state.vm_pu):,} nodes")
    if state.suspect:
        more = f" and {len(state.suspect) - MAX_NAMED:,} more" if len(state.suspect) > MAX_NAMED else ""
        yield warning("Set aside", ", ".join(state.suspect[:MAX_NAMED]) + more)
