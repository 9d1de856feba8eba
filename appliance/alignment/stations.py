"""Which station a PMU's entry means, and how that station has changed."""

from collections.abc import Iterator, Sequence

from drivers.samples import PhasorStation


def named(stations: Sequence[PhasorStation], name: str | None) -> PhasorStation | None:
    wanted = (name or "").casefold().split()
    return next((each for each in stations if wanted and each.name.casefold().split() == wanted), None)


def changes(old: PhasorStation, old_hz: float, new: PhasorStation, new_hz: float) -> list[str]:
    found = list(_changes(old, new))
    if new_hz != old_hz:
        found.append(f"{new_hz:g} frames/s in place of {old_hz:g}")
    return found or ["another number format, or other settings"] * (old != new)


def _changes(old: PhasorStation, new: PhasorStation) -> Iterator[str]:
    before, after = ({phasor.name: phasor for phasor in each.phasors} for each in (old, new))
    groups = {
        "added": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
        "rescaled or redefined": [name for name in after if before.get(name, after[name]) != after[name]],
    }
    for verb, names in groups.items():
        if names:
            yield f"{verb} {', '.join(map(repr, names[:8]))}" + " and more" * (len(names) > 8)
    if before.keys() == after.keys() and list(before) != list(after):
        yield "channels in another order"
    if new.name != old.name:
        yield f"named {new.name!r} in place of {old.name!r}"
    if new.nominal_hz != old.nominal_hz:
        yield f"{new.nominal_hz:g} Hz in place of {old.nominal_hz:g}"
