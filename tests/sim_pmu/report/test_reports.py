import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from sim_pmu.report.junit import junit_xml
from sim_pmu.report.page import html_page
from sim_pmu.report.terminal import summary
from tests.sim_pmu.helpers import scored, simulation_of, state_of

TEXT = r"<script>$\x$ &"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    simulation = simulation_of(
        tmp_path_factory.mktemp("report"),
        description=TEXT,
        timeline=[{"event": "bad_meter", "loads": ["2a"], "payload": TEXT, "at_s": 1}],
        limits={"voltage_rmse": {"max": 0.001}, "published": {"min": 1}, "latency_p50_ms": {"max": 5}},
    )

    def answer(elapsed, truth):
        event = {"type": "event", "time": truth.time, "kind": TEXT, "text": TEXT}
        return [state_of(truth, error=0.002), *([event] if elapsed == 1 else [])]

    return scored(simulation, answer, name=TEXT)


def test_the_page_holds_its_plots_and_keeps_text_as_text(result):
    page = html_page(result)
    pictures = dict(re.findall(r'<img alt="([^"]*)" src="data:image/svg\+xml;base64,([^"]*)"', page))
    assert {"Timeline", "Error over all nodes", "Latency"} < set(pictures)
    assert any(title.startswith("Voltage at node") for title in pictures)
    assert TEXT in "".join(ElementTree.fromstring(base64.b64decode(pictures["Timeline"])).itertext())
    assert b"mathdefault" not in base64.b64decode(pictures["Error over all nodes"])
    assert "<script" not in page and "http" not in re.sub(r'src="data:[^"]*"', "", page)
    assert '<tr class="bad"><td>voltage_rmse</td><td>0.002</td><td>at most 0.001</td>' in page


def test_junit_has_a_case_for_each_limit(result):
    (suite,) = ElementTree.fromstring(junit_xml(replace(result, live=False, name="a\x1b<b")))
    assert suite.get("name") == r"a\x1b<b"
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["4", "1", "1"]
    assert (
        suite.find("*[@name='voltage_rmse']/failure").get("message")
        == "voltage_rmse is 0.002, expected at most 0.001"
    )


def test_the_summary_says_what_was_missed(result):
    assert re.search(r"FAILED\n  voltage_rmse +0.002 +MISSED: at most 0.001", summary(result))
