"""A sound site in a few lines: its size, its method, and what it can and cannot know."""

import textwrap
import time
from collections.abc import Iterator

import numpy as np

from appliance.commissioning.inspection import SoundSite
from appliance.commissioning.visibility import Section, unseen_sections
from appliance.common.columns import aligned
from appliance.estimation import Observability
from appliance.grid.feeder import Feeder, Kind
from appliance.site.binding import Bound, bind
from appliance.site.schema import Site
from drivers.text.times import utc_text

MAX_SECTIONS = 8
WIDTH = 100


def summary(sound: SoundSite) -> Iterator[str]:
    site, feeder, bound = sound.site.value, sound.feeder, bind(sound.site, sound.feeder)
    method, channels = bound.problem.method, bound.problem.channels
    metered = {feeder.load_index[load.lower()] for _, load in bound.meters.places}
    seen_by = Observability(bound.problem, bound.forecast, time.time(), {}, metered)
    model = seen_by.unread
    sigma_pu = model.given(np.ones(len(channels), bool)).vm_sigma_pu.astype(float)
    live, worst = sigma_pu[model.live], int(sigma_pu.argmax())
    yield f"Site         {site.site}: no faults in {sound.site.path}"
    yield f"Feeder       {_size(feeder)}"
    yield f"Method       {method.name}: {method.reason}"
    yield f"Instruments  {_instruments(site, bound)}"
    yield (
        f"Expected σ   median {np.median(live):.4f} pu, worst {sigma_pu[worst]:.4f} pu at "
        f"{feeder.nodes[worst]} (at the start, before any meter or sensor reports)"
    )
    yield from (f"Forecast     {line}" for line in bound.forecast.account)
    yield from (f"Warning      {warning}" for warning in sound.warnings)
    ends = [series.times[-1] for series in bound.forecast.from_file.values()]
    if ends and max(ends) < time.time():
        yield f"Warning      {site.loads.forecast} ran out at {utc_text(max(ends))} UTC"
    yield from _moves(feeder, seen_by)
    yield from _sections(
        unseen_sections(
            bound, seen_by, seen_by.read.given(np.ones(len(channels), bool)).vm_sigma_pu.astype(float)
        ),
        bound.problem.space.kva.sum(),
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith(('s', 'ch')) else 's'}"


def _size(feeder: Feeder) -> str:
    kinds = [element.kind for element in feeder.elements.values()]
    counts = {"node": len(feeder.nodes), "bus": len(feeder.buses), "load": len(feeder.loads)}
    counts |= {kind.value: kinds.count(kind) for kind in (Kind.REGULATOR, Kind.CAPACITOR, Kind.SWITCH)}
    return ", ".join(counted(number, noun) for noun, number in counts.items() if number)


def _instruments(site: Site, bound: Bound) -> str:
    metered = {load for _, load in bound.meters.places}
    return (
        f"{counted(len(site.pmus), 'PMU')} with {counted(len(bound.problem.channels), 'channel')}, "
        f"meters on {counted(len(metered), 'load')}, {counted(len(site.sensors), 'sensor')}"
    )


def _moves(feeder: Feeder, seen_by: Observability) -> Iterator[str]:
    movable = [e.name for e in feeder.elements.values() if e.kind in (Kind.REGULATOR, Kind.CAPACITOR)]
    steps = {name: seen_by.least_steps(name) for name in movable}
    unseen = [name for name in movable if not steps[name]]
    coarse = [f"{name} ({least} steps)" for name, least in steps.items() if least and least > 1]
    for heading, names in (
        ("cannot tell a step of these, so report their positions on the set/ topics", unseen),
        ("see only a larger move of these, so single steps should be reported", coarse),
    ):
        if names:
            yield f"\nThe instruments {heading}:"
            yield from textwrap.wrap(", ".join(names), WIDTH, initial_indent="  ", subsequent_indent="  ")
    if movable and not (unseen or coarse):
        yield "\nThe instruments see a step of every regulator and capacitor."
    if dead := seen_by.unread.dead:
        yield f"\nDead in the model: {counted(len(dead), 'node')}, such as {feeder.nodes[dead[0]]}."


def _sections(sections: list[Section], total_kva: float) -> Iterator[str]:
    if not sections:
        yield "\nThe instruments see the current in every part of the feeder."
        return
    share, unseen = sum(section.kva for section in sections) / total_kva, counted(len(sections), "section")
    yield f"\nThe instruments cannot see into {unseen}, with {share:.0%} of the load:"
    headings = "from bus", "fed by", "buses", "loads", "metered", "kVA", "worst σ, pu"
    rows = [headings, *map(_cells, sections[:MAX_SECTIONS])]
    yield from (f"  {line}" for line in aligned(rows, text_columns={0, 1}))
    if rest := sections[MAX_SECTIONS:]:
        yield (
            f"  and {len(rest):,} smaller, with {sum(section.kva for section in rest):,.0f} kVA in all "
            f"and σ up to {max(section.worst_sigma_pu for section in rest):.4f} pu"
        )


def _cells(section: Section) -> tuple[str, ...]:
    sizes = section.buses, section.loads, section.metered, section.kva
    return section.bus, section.fed_by, *(f"{size:,.0f}" for size in sizes), f"{section.worst_sigma_pu:.4f}"
