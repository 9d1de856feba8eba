"""What the estimator has learned, from a checkpoint or from a replay."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from appliance.estimation import Finding, Knowledge, MissingLoad, Problem
from appliance.grid.feeder import Feeder, Kind, Positions
from appliance.history.checkpoint import MAX_BYTES, unpack
from appliance.pipeline import Pipeline
from appliance.replay.player import replay
from appliance.reporting.messages import Output
from appliance.site.document import Document
from appliance.site.schema import Site
from drivers.errors import Fault, InputError


class Recordings(NamedTuple):
    captures: Sequence[Path]
    logs: Sequence[Path]


class Learned(NamedTuple):
    problem: Problem
    knowledge: Knowledge
    records: Positions  # the off-load taps and loads' phases that are not as in the file
    missing: list[MissingLoad]


class Learner(Pipeline):
    """A pipeline that is asked at the end what it has learned."""

    def __init__(self, site: Document[Site], feeder: Feeder) -> None:
        self._missing: dict[str, MissingLoad] = {}
        super().__init__(site, feeder)

    @property
    def learned(self) -> Learned:
        estimator, feeder = self._estimator, self._feeder
        records = {
            name: position
            for name, position in estimator.timeline.now.items()
            if is_record(feeder, name) and abs(position - feeder.position(name, {})) > 1e-4
        }
        missing = [found for found in self._missing.values() if not found.withdrawn]
        return Learned(estimator.problem, estimator.knowledge, records, missing)

    def read_checkpoint(self, path: Path) -> None:
        """The service replaces the file whole, so it needs no lock. Raises InputError."""
        try:
            with path.open("rb") as file:
                self.restore(unpack(file.read(MAX_BYTES + 1), self.fingerprint))
        except FileNotFoundError:
            cause = "there is no checkpoint; name one with --checkpoint, or name recordings"
            raise InputError(Fault(path, "", cause)) from None
        except ValueError as error:
            raise InputError(Fault(path, "", f"cannot be used: {error}")) from error

    def play(self, recordings: Recordings, on_progress: Callable[[int], None] | None = None) -> None:
        for _ in replay(self._document, self, recordings.captures, recordings.logs, on_progress):
            pass

    def _events(self, time: float, findings: list[Finding]) -> Iterator[Output]:
        self._missing |= {found.element: found for found in findings if isinstance(found, MissingLoad)}
        return super()._events(time, findings)


def is_record(feeder: Feeder, name: str) -> bool:
    """Whether that position belongs in the model. Those of regulators and switches change by the hour."""
    element = feeder.elements.get(name)
    return element.kind is Kind.TRANSFORMER if element else feeder.load_named(name) is not None
