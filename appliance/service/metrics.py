"""Prometheus metrics. A scrape reads the latest `status`, so it never touches the pipeline."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from appliance.reporting.status import Online

LATENCY_BUCKETS_S = (1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.01, 0.02, 0.05, 0.1, 0.25, 1.0)


class Exporter(Collector):
    """Serves from its construction until `close`. Raises OSError if it cannot listen."""

    def __init__(self, host: str, port: int) -> None:
        self.status: Online | None = None
        self.broker_connected = False
        registry = CollectorRegistry()
        self.latency = Histogram(
            "phasoredge_latency_seconds",
            "From a tick's last frame to its state leaving.",
            buckets=LATENCY_BUCKETS_S,
            registry=registry,
        )
        ProcessCollector(registry=registry)
        registry.register(self)
        self._server, _ = start_http_server(port, host, registry)

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def collect(self) -> Iterator[Metric]:
        if (status := self.status) is None:
            return
        cycle_ms = status["cycle_ms"]
        for name, meaning, value in (
            ("cycle_seconds", "The estimator's cycle time.", cycle_ms and cycle_ms / 1e3),
            ("suspects", "Channels and meters that are set aside.", len(status["suspect"])),
            ("spool_states", "States that wait for the broker.", status["spool"]["states"]),
            ("spool_bytes", "Their size.", status["spool"]["bytes"]),
            ("broker_up", "1 while the broker is connected.", self.broker_connected),
        ):
            if value is not None:
                yield GaugeMetricFamily(f"phasoredge_{name}", meaning, value)
        yield from _of_pmus(status)
        yield _counters("estimator", "What the estimator has counted.", [], [([], status["counters"])])
        yield _counters("service", "What the service has counted.", [], [([], status["service"])])
        yield _counters("broker", "Connections and messages.", [], [([], status["broker"])])
        links = [([link["url"], str(link["idcode"])], link["counts"]) for link in status["links"]]
        yield _counters("link", "What each stream's decoder has counted.", ["url", "stream"], links)
        if recorder := status["recorder"]:
            yield _counters("recorder", "Records written and lost.", [], [([], recorder["counts"])])


def _of_pmus(status: Online) -> Iterator[Metric]:
    up = GaugeMetricFamily("phasoredge_pmu_up", "1 while its health is ok.", labels=["pmu"])
    offset = GaugeMetricFamily("phasoredge_pmu_clock_offset_seconds", "Stamp less arrival.", labels=["pmu"])
    for pmu in status["pmus"]:
        up.add_metric([str(pmu["idcode"])], pmu["health"] == "ok")
        if pmu["clock_offset_s"] is not None:
            offset.add_metric([str(pmu["idcode"])], pmu["clock_offset_s"])
    counts = [([str(pmu["idcode"])], pmu["counts"]) for pmu in status["pmus"]]
    yield from (up, offset, _counters("pmu", "Each PMU's frames, gaps and lost frames.", ["pmu"], counts))


def _counters(
    name: str, meaning: str, labels: list[str], rows: Iterable[tuple[list[str], Mapping[str, int]]]
) -> Metric:
    family = CounterMetricFamily(f"phasoredge_{name}", meaning, labels=[*labels, "what"])
    for values, counts in rows:
        for what, count in counts.items():
            family.add_metric([*values, what], count)
    return family
