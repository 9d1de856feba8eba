"""The reports that a run leaves in its folder."""

from pathlib import Path

from sim_pmu.report.junit import junit_xml
from sim_pmu.report.page import html_page
from sim_pmu.scoring.result import Result


def write_reports(result: Result, folder: Path) -> Path:
    """Gives the page's path."""
    (folder / "junit.xml").write_bytes(junit_xml(result))
    (page := folder / "report.html").write_text(html_page(result), encoding="utf-8")
    return page
