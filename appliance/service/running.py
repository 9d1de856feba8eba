"""The process around the live service: start-up, tuning for latency, and a clean end."""

import asyncio
import gc
import logging
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from appliance.grid.loading import load_feeder
from appliance.pipeline import Pipeline
from appliance.service.live import Service
from appliance.service.logs import service_logging
from appliance.site.broker import site_broker
from appliance.site.document import Document
from appliance.site.loading import load_site
from appliance.site.schema import Site
from drivers.errors import InputError

# How long a frame can wait for the cycle's thread to give up the interpreter. Python's default is 5 ms.
SWITCH_INTERVAL_S = 5e-5

log = logging.getLogger(__name__)


def run_site(path: Path) -> None:
    """Returns after SIGTERM or SIGINT. Bad input raises InputError before any connection is made."""
    site = load_site(path)
    require_links(site)
    broker = site_broker(site)
    with service_logging(), threadpool_limits(1), ThreadPoolExecutor(1, "cycle") as executor:
        pipeline = Pipeline(site, load_feeder(site.value.feeder), executor)
        for warning in broker.warnings + pipeline.warnings:
            log.warning("%s", warning)
        service = Service(site, pipeline, broker)
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        gc.collect()
        gc.freeze()  # so that later collections pass over the model and the modules
        asyncio.run(_until_signalled(service))


def require_links(site: Document[Site]) -> None:
    """A PMU that names only its archive can be replayed, but not run."""
    cause = "run needs the PMU's link; a `file` or a `station` alone serves only replay"
    unlinked = [place for place, pmu in enumerate(site.value.pmus) if not pmu.url]
    if unlinked:
        raise InputError(*(site.fault(("pmus", place, "url"), cause) for place in unlinked))


async def _until_signalled(service: Service) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    await service.run(stop)
