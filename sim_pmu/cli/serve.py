"""`phasoredge-lab serve`: a capture as a live PMU."""

import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drivers.errors import Fault, InputError

if TYPE_CHECKING:
    from sim_pmu.simulation.playback import Playback


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    capture: Annotated[Path, typer.Argument(metavar="CAPTURE", help="A capture, or a table of phasors.")],
    idcode: Annotated[int | None, typer.Option(metavar="N", help="The station. [default: the first]")] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Multiplies the recorded rate.")] = 1.0,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="The TCP port.")] = 4712,
) -> None:
    """Serve one station of a capture as a live PMU over TCP, with its times moved to now, until stopped.

    \b
    Example:
      phasoredge-lab serve substation.pcap --speed 2 --port 4712
    """
    import asyncio

    from sim_pmu.scenario.schema import MAX_SPEED
    from sim_pmu.simulation.playback import Playback

    if not 1 / MAX_SPEED <= speed <= MAX_SPEED:
        raise InputError(
            Fault("--speed", "", f"it is {speed:g}, expected {1 / MAX_SPEED:g} to {MAX_SPEED:g}")
        )
    with suppress(KeyboardInterrupt):
        asyncio.run(_serve(Playback(capture, idcode, speed), host, port))


async def _serve(playback: "Playback", host: str, port: int) -> None:
    import asyncio

    from drivers.c37118.encode import data_frame
    from sim_pmu.emulators.own import TcpEmulator

    configuration = playback.configuration
    with closing(TcpEmulator(configuration, host, port)) as emulator:
        try:
            await emulator.switch_on()
        except OSError as error:
            raise InputError(Fault("--port", "", f"cannot listen there: {error.strerror}")) from error
        print(
            f"{emulator.url}  idcode {configuration.idcode}, {configuration.rate_hz:g} frames/s", flush=True
        )
        begin = time.time()
        while True:
            for sample in playback.samples(begin, begin := begin + 1):
                await asyncio.sleep(sample.time - time.time())
                emulator.send(data_frame([sample]))
