"""The emulator that a scenario's PMU asks for."""

import socket

from drivers.c37118.model import Configuration
from sim_pmu.emulators import own
from sim_pmu.emulators.base import Emulator
from sim_pmu.emulators.pypmu import PyPmuEmulator
from sim_pmu.processes import LOOPBACK, free_port
from sim_pmu.scenario.schema import ServedPmu, SimulatedPmu


def new_emulator(
    pmu: ServedPmu, configuration: Configuration, host: str = LOOPBACK, client_host: str = LOOPBACK
) -> Emulator:
    tcp_port, udp_port = pmu.port or free_port(), pmu.port or free_port(socket.SOCK_DGRAM)
    if isinstance(pmu, SimulatedPmu) and pmu.emulator == "pypmu":
        return PyPmuEmulator(configuration, host, tcp_port)
    match pmu.link:
        case "tcp":
            return own.TcpEmulator(configuration, host, tcp_port)
        case "udp":
            return own.UdpEmulator(configuration, host, udp_port)
        case "tcp+udp":
            return own.TcpUdpEmulator(configuration, host, tcp_port, (client_host, udp_port))
        case "udp-listen":
            return own.SpontaneousEmulator(configuration, host, (client_host, udp_port))
        case "serial":
            return own.SerialEmulator(configuration)


def url_of(pmu: ServedPmu, emulator: Emulator) -> str:
    joiner = "&" if "?" in emulator.url else "?"
    return f"{emulator.url}{joiner}cfg=3" if pmu.cfg3 else emulator.url
