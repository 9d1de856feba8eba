"""The listing and the score, for a terminal."""

from collections.abc import Iterator, Sequence

from appliance.calibration.listing import Row, Topic, Value
from appliance.calibration.score import Score
from appliance.common.columns import aligned

MOST_ROWS = 10  # of each table, unless all are asked for
TITLES: dict[Topic, str] = {
    "tap": "Off-load taps",
    "phase": "Loads on another phase",
    "missing_load": "Load that the model lacks",
    "impedance": "Lines and transformers",
    "source": "The source",
    "bias": "PMU channels",
}
FINDINGS = ("tap", "phase", "missing_load")


def listing_lines(rows: Sequence[Row], everything: bool) -> Iterator[str]:
    for topic, title in TITLES.items():
        if not (own := [row for row in rows if row.topic == topic]):
            continue
        shown = [row for row in own if row.shown]
        listed = own if everything else shown[:MOST_ROWS]
        count = (
            f"{len(own):,} found" if topic in FINDINGS else f"the data showed {len(shown):,} of {len(own):,}"
        )
        yield f"{title}: {count}"
        if listed:
            yield from _table(listed)
        if more := len(shown[len(listed) :]):
            yield f"  and {more:,} more: see --all"
        yield ""


def _table(rows: Sequence[Row]) -> Iterator[str]:
    heading = ["", "", "model", "ours", "σ", "shown", "model°", "ours°", "σ°", "shown", ""]
    cells = [[r.subject, r.quantity, *_cells(r.value), *_cells(r.angle_deg), r.note] for r in rows]
    used = [k for k in range(len(heading)) if any(row[k] for row in cells)]
    table = [[row[k] for k in used] for row in [heading, *cells]]
    yield from (f"  {line}" for line in aligned(table, [at for at, k in enumerate(used) if not heading[k]]))


def _cells(value: Value | None) -> list[str]:
    if value is None:
        return 4 * [""]
    if value.sigma is None:
        return [f"{value.model:.5g}", f"{value.ours:.5g}", "", ""]
    removed = "" if value.variance_removed is None else f"{value.variance_removed:.0%}"
    return [f"{value.model:.4g}", f"{value.ours:.4g}", f"{value.sigma:.2g}", removed]


def score_lines(score: Score, everything: bool) -> Iterator[str]:
    yield f"Voltages at instruments left out: {len(score.checks):,} of {score.instruments:,}, the worst first"
    table = [["", "error pu", "over σ", "exact model: error pu", "over σ", ""]]
    for check in [*score.checks[: None if everything else MOST_ROWS], *filter(None, [score.overall])]:
        figures = [
            text
            for each in (check.ours, check.exact)
            for text in (f"{each.error_pu:.5f}", f"{each.error_over_sigma:.1f}")
        ]
        note = f"not counted: {', '.join(check.unchecked)} rests on it" if check.unchecked else ""
        table.append([check.instrument, *figures, note])
    if score.checks:
        yield from (f"  {line}" for line in aligned(table, (0, 5)))
    yield ""
