"""A result as one HTML file that needs nothing else: no script, font or picture from outside."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from sim_pmu.report.plots import plots
from sim_pmu.scoring.figures import MEANINGS
from sim_pmu.scoring.result import Result

STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h2 { font-size: 1.05rem; margin: 1.6rem 0 .3rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .2rem .7rem; border-bottom: 1px solid #ddd }
img { width: 100% }
.bad { background: #fde3d0; font-weight: 600 }
.note { color: #555 }
"""


def html_page(result: Result) -> str:
    scenario = result.scenario
    title = escape(f"{result.name}: {'passed' if result.passed else 'FAILED'}")
    setting = (
        f"{'Live' if result.live else 'Replayed'}, on {scenario.feeder.name}, with "
        f"{len(scenario.pmus)} PMUs, {scenario.estimator.rate_hz:g} ticks a second and seed {scenario.seed}. "
        "Grey stretches are not scored."
    )
    figures = (
        _row([c.figure, c.shown, c.limit or "", c.verdict, MEANINGS[c.figure]], bad=c.verdict == "MISSED")
        for c in result.checks
    )
    remarks = [_row([f"{remark.elapsed:.2f}", remark.kind, remark.text]) for remark in result.remarks]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>",
        f'<p>{escape(scenario.description)}</p><p class="note">{escape(setting)}</p>',
        *(f'<p class="bad">{escape(problem)}</p>' for problem in result.problems),
        _table("Figures", ["Figure", "Value", "Limit", "Verdict", "Meaning"], figures),
        *(_picture(caption, svg) for caption, svg in plots(result)),
        _table("What the appliance said", ["Seconds", "Kind", "Text"], remarks) if remarks else "",
        "</html>",
    ]
    return "\n".join(parts)


def _table(heading: str, columns: Sequence[str], rows: Iterable[str]) -> str:
    head = "".join(f"<th>{column}</th>" for column in columns)
    return f"<h2>{heading}</h2><table><tr>{head}</tr>{''.join(rows)}</table>"


def _row(cells: Sequence[object], bad: bool = False) -> str:
    opening = '<tr class="bad">' if bad else "<tr>"
    return opening + "".join(f"<td>{escape(str(cell))}</td>" for cell in cells) + "</tr>"


def _picture(caption: str, svg: bytes) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    return f'<h2>{escape(caption)}</h2><img alt="{escape(caption)}" src="{source}">'
