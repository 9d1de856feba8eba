"""The process around the page."""

import asyncio
import errno
import logging
import signal
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager, suppress

from appliance.site.broker import site_broker
from appliance.site.document import Document
from appliance.site.schema import Site
from appliance.view.live import Live
from appliance.view.replay_file import ReplayFile
from appliance.view.scene import Source
from appliance.view.server import PageServer
from drivers.errors import Fault, InputError
from drivers.mqtt.connection import BrokerConnection

DIGEST_S = 0.2  # no screen needs states faster, and reading a large one takes milliseconds

log = logging.getLogger(__name__)


def view_live(site: Document[Site], host: str, port: int) -> None:
    """Returns after SIGTERM or SIGINT."""

    def broker_fault() -> str | None:
        cause = connection.fault or "not connected yet"
        return None if connection.connected else f"No connection to {broker}: {cause}. Trying again."

    broker = site_broker(site)
    for warning in broker.warnings:
        log.warning("%s", warning)
    live = Live(site.value.site, broker_fault)
    connection = BrokerConnection(broker, live.topics, live.receive)

    async def follow() -> None:
        with _serving(live, host, port):
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(connection.run())
                while True:
                    await asyncio.sleep(DIGEST_S)
                    live.digest()

    _until_signalled(follow())


def view_replay(file: ReplayFile, host: str, port: int) -> None:
    async def wait() -> None:
        with _serving(file, host, port):
            await asyncio.Future()

    _until_signalled(wait())


def _until_signalled(work: Coroutine[None, None, None]) -> None:
    async def run() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(run())


@contextmanager
def _serving(source: Source, host: str, port: int) -> Iterator[None]:
    try:
        server = PageServer(host, port, source)
    except (OSError, UnicodeError) as error:
        of_port = getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES)
        cause = f"cannot listen on {host!r}, port {port}: {getattr(error, 'strerror', error)}"
        raise InputError(Fault("--port" if of_port else "--host", "", cause)) from None
    with server:
        if not server.local:
            log.warning("The page has no password: anyone who can reach %s can read it", server.url)
        threading.Thread(target=server.serve_forever, args=[0.1], daemon=True).start()
        try:
            print(server.url, flush=True)
            yield
        finally:
            server.shutdown()
