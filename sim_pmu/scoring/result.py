"""The outcome of a run."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from appliance.common.arrays import Floats
from sim_pmu.scenario.limits import Figure, Limit
from sim_pmu.scenario.schema import Scenario
from sim_pmu.scoring.figures import LIVE_ONLY
from sim_pmu.scoring.series import Series


class Profile(NamedTuple):
    """Every node's magnitude in the last state."""

    nodes: list[str]
    truth: Floats
    estimate: Floats
    sigma: Floats


class Remark(NamedTuple):
    """An event that the appliance published."""

    elapsed: float
    kind: str
    text: str


class Check(NamedTuple):
    figure: Figure
    value: float | None
    limit: Limit | None
    verdict: Literal["met", "MISSED", "live only", ""]

    @property
    def shown(self) -> str:
        return "not measured" if self.value is None else f"{self.value:.3g}"


@dataclass(frozen=True)
class Result:
    name: str
    scenario: Scenario
    live: bool
    figures: dict[Figure, float]
    problems: list[str]
    series: Series
    traces: dict[str, Floats]  # of each watched node: rows of elapsed time, truth, estimate and σ
    profile: Profile | None
    remarks: list[Remark]

    @property
    def checks(self) -> list[Check]:
        """Each figure that was measured or has a limit. One that could not be measured misses its limit."""
        return [self._check(figure) for figure in Figure if figure in {*self.figures, *self.scenario.limits}]

    @property
    def seconds(self) -> float:
        """How much of the scenario was played."""
        return float(self.series["elapsed"].max(initial=0)) + 1 / self.scenario.publish.rate_hz

    @property
    def passed(self) -> bool:
        return not self.problems and all(check.verdict != "MISSED" for check in self.checks)

    def _check(self, figure: Figure) -> Check:
        value, limit = self.figures.get(figure), self.scenario.limits.get(figure)
        if limit is None:
            return Check(figure, value, limit, "")
        if figure in LIVE_ONLY and not self.live:
            return Check(figure, value, limit, "live only")
        return Check(figure, value, limit, "met" if value is not None and limit.holds(value) else "MISSED")
