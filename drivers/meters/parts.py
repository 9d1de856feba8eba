"""Reports that a device spreads over several messages, put together again."""

from drivers.meters.report import Note, Report

TOGETHER_S = 5.0


class Parts:
    def __init__(self, note: Note) -> None:
        self._note = note
        self._phases: dict[bool, dict[int, tuple[float, Report]]] = {}  # by whether they are powers
        self._channels: dict[str, float] = {}

    def whole(self, report: Report, arrival: float) -> Report | None:
        if report.channels:  # each is told when it changes, and holds until then
            self._channels.update(zip(report.channels, report.p, strict=True))
            return report._replace(p=tuple(self._channels.values()))
        index, count = report.phase
        if count == 1:
            return report
        waiting = self._phases.pop(bool(report.p), {})
        fresh = {phase: last for phase, last in waiting.items() if arrival - last[0] < TOGETHER_S}
        if len(fresh) < len(waiting):
            self._note("incomplete", "a phase did not report")
        fresh[index] = arrival, report
        if len(fresh) < count:
            self._phases[bool(report.p)] = fresh
            return None
        parts = [fresh[phase][1] for phase in sorted(fresh)]
        p = tuple(term for part in parts for term in part.p)
        volts = tuple(value for part in parts for value in part.volts)
        return Report(p, phases_p=p if count == 3 else (), volts=volts)
